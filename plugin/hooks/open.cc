// Hooks on DB::Open() and DB::OpenForReadOnly(), which let an unchanged program
// open a packed database. The preload library and the static library have
// these. libkvraid.so does not, since its users call kvraid::Open().

#include "plugin/open/open.h"

#include "mapping/compat/rocksdb_version.h"

namespace rocksdb {

using kvraid::IntoOpened;
using kvraid::OpenedDb;

Status DB::Open(const DBOptions& db_options, const std::string& name,
                const std::vector<ColumnFamilyDescriptor>& column_families,
                std::vector<ColumnFamilyHandle*>* handles, OpenedDb* dbptr) {
  return kvraid::OpenDatabase({}, db_options, name, column_families, handles,
                              IntoOpened(dbptr));
}

Status DB::Open(const Options& options, const std::string& name,
                OpenedDb* dbptr) {
  return kvraid::OpenDatabase({}, options, name, IntoOpened(dbptr));
}

Status DB::OpenForReadOnly(
    const DBOptions& db_options, const std::string& name,
    const std::vector<ColumnFamilyDescriptor>& column_families,
    std::vector<ColumnFamilyHandle*>* handles, OpenedDb* dbptr,
    bool error_if_wal_file_exists) {
  return kvraid::OpenDatabase({true, error_if_wal_file_exists}, db_options,
                              name, column_families, handles,
                              IntoOpened(dbptr));
}

Status DB::OpenForReadOnly(const Options& options, const std::string& name,
                           OpenedDb* dbptr, bool /*error_if_wal_file_exists*/) {
  // RocksDB's own definition of this overload ignores the flag too.
  return kvraid::OpenDatabase({.read_only = true}, options, name,
                              IntoOpened(dbptr));
}

}  // namespace rocksdb
