// Ingesting a table while other flushes may be under way.

#ifndef KVRAID_TESTS_SUPPORT_INGEST_H_
#define KVRAID_TESTS_SUPPORT_INGEST_H_

#include <rocksdb/db.h>

#include <chrono>
#include <string>
#include <thread>

namespace kvraid::testing {

// RocksDB may take a flush for finished just before it has installed the
// result, and then answers an ingestion with TryAgain. It does so without
// KVRAID too.
inline rocksdb::Status IngestWithRetries(rocksdb::DB& db,
                                         rocksdb::ColumnFamilyHandle* family,
                                         const std::string& path) {
  rocksdb::Status status = db.IngestExternalFile(family, {path}, {});
  for (int retries = 0; status.IsTryAgain() && retries < 3; ++retries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    status = db.IngestExternalFile(family, {path}, {});
  }
  return status;
}

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_INGEST_H_
