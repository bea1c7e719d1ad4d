// Cleans up after an open that has failed although RocksDB's part of it
// succeeded.

#ifndef KVRAID_PLUGIN_DB_FAILED_OPEN_H_
#define KVRAID_PLUGIN_DB_FAILED_OPEN_H_

#include <rocksdb/db.h>

#include <vector>

namespace kvraid {

// Deletes `handles` and then `db`, which is the order that RocksDB requires.
inline void DiscardOpened(
    const std::vector<rocksdb::ColumnFamilyHandle*>& handles, rocksdb::DB* db) {
  for (rocksdb::ColumnFamilyHandle* handle : handles) delete handle;
  delete db;
}

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_FAILED_OPEN_H_
