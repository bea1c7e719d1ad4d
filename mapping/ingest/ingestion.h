#ifndef KVRAID_MAPPING_INGEST_INGESTION_H_
#define KVRAID_MAPPING_INGEST_INGESTION_H_

#include <rocksdb/db.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/sst_file_writer.h>

#include <string>
#include <vector>

#include "mapping/mapping.h"

namespace kvraid {

// Gives the tree tables that were made outside it. One that has only puts is
// written again first, with locations in place of its large values. RocksDB
// lets nobody read the other kinds of entry, so any other goes in as it is.
class Ingestion {
 public:
  explicit Ingestion(Mapping& mapping)
      : mapping_(mapping), tree_(mapping.tree().db()) {}
  Ingestion(const Ingestion&) = delete;
  Ingestion& operator=(const Ingestion&) = delete;
  ~Ingestion();

  // Call it once.
  Status Run(std::vector<rocksdb::IngestExternalFileArg> args);

 private:
  // Leaves `path` as it is, or puts a draft in its place.
  Status Separate(const rocksdb::IngestExternalFileArg& arg, std::string* path);
  bool IsWorthWritingAgain(rocksdb::SstFileReader& table);
  Status Copy(rocksdb::Iterator& entries, uint32_t family,
              rocksdb::SstFileWriter& draft);

  Mapping& mapping_;
  rocksdb::DB& tree_;
  std::vector<std::string> drafts_;
  // Until the tree has them, values are kept as a prepared transaction's are.
  std::vector<Prepared::Id> pending_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_INGEST_INGESTION_H_
