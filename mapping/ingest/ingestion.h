// Ingests table files that were made outside the database. A table that has
// only puts, some of them large, is first rewritten as a draft: a temporary
// table with locations in place of the large values. RocksDB lets nobody read a
// table's other kinds of entry, so any other table goes in as it is, and its
// values stay in the tree.
//
// The drafts are ingested in the same call as the other tables. If that fails,
// the records that were stored for them are garbage.

#ifndef KVRAID_MAPPING_INGEST_INGESTION_H_
#define KVRAID_MAPPING_INGEST_INGESTION_H_

#include <rocksdb/db.h>
#include <rocksdb/sst_file_reader.h>
#include <rocksdb/sst_file_writer.h>

#include <string>
#include <vector>

#include "mapping/mapping.h"

namespace kvraid {

// One call of DB::IngestExternalFiles(). Not thread-safe.
class Ingestion {
 public:
  explicit Ingestion(Mapping& mapping)
      : mapping_(mapping), tree_(mapping.tree().db()) {}
  Ingestion(const Ingestion&) = delete;
  Ingestion& operator=(const Ingestion&) = delete;
  ~Ingestion();

  // Does the ingestion. Call it only once.
  Status Run(std::vector<rocksdb::IngestExternalFileArg> args);

 private:
  // Writes a draft of the table at `path`, and sets `path` to the draft's.
  // Leaves `path` as it is if the table cannot or need not be rewritten.
  Status Separate(const rocksdb::IngestExternalFileArg& arg, std::string* path);
  // Whether `table` is from an SstFileWriter, has only puts, and has a value
  // large enough to separate.
  bool IsWorthWritingAgain(rocksdb::SstFileReader& table);
  // Copies the next MiB or so of `entries` to `draft`, and stores the large
  // values as records.
  Status Copy(rocksdb::Iterator& entries, uint32_t family,
              rocksdb::SstFileWriter& draft);

  Mapping& mapping_;
  rocksdb::DB& tree_;
  std::vector<std::string> drafts_;  // Their paths.
  // Until the tree has the drafts, their values are kept alive as if they were
  // those of prepared transactions.
  std::vector<PreparedTransactions::Id> pending_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_INGEST_INGESTION_H_
