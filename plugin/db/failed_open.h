#ifndef KVRAID_PLUGIN_DB_FAILED_OPEN_H_
#define KVRAID_PLUGIN_DB_FAILED_OPEN_H_

#include <rocksdb/db.h>

#include <vector>

namespace kvraid {

// Closes a database whose open has failed after RocksDB's part of it succeeded.
// The handles must go before the database does.
inline void DiscardOpened(
    const std::vector<rocksdb::ColumnFamilyHandle*>& handles, rocksdb::DB* db) {
  for (rocksdb::ColumnFamilyHandle* handle : handles) delete handle;
  delete db;
}

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_FAILED_OPEN_H_
