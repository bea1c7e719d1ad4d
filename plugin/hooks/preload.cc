// What libkvraid_preload.so replaces beyond libkvraid.so: RocksDB's own ways to
// open a database. The one with plain Options that is left out calls these.

#include "plugin/db/open.h"

namespace rocksdb {

Status DB::Open(const DBOptions& db_options, const std::string& name,
                const std::vector<ColumnFamilyDescriptor>& column_families,
                std::vector<ColumnFamilyHandle*>* handles, DB** dbptr) {
  return kvraid::OpenDatabase({}, db_options, name, column_families, handles,
                              dbptr);
}

Status DB::OpenForReadOnly(
    const DBOptions& db_options, const std::string& name,
    const std::vector<ColumnFamilyDescriptor>& column_families,
    std::vector<ColumnFamilyHandle*>* handles, DB** dbptr,
    bool error_if_wal_file_exists) {
  return kvraid::OpenDatabase({true, error_if_wal_file_exists}, db_options,
                              name, column_families, handles, dbptr);
}

Status DB::OpenForReadOnly(const Options& options, const std::string& name,
                           DB** dbptr, bool /*error_if_wal_file_exists*/) {
  // RocksDB's own ignores that flag in this form.
  return kvraid::OpenDatabase({.read_only = true}, options, name, dbptr);
}

}  // namespace rocksdb
