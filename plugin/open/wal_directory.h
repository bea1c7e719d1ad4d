#ifndef KVRAID_PLUGIN_OPEN_WAL_DIRECTORY_H_
#define KVRAID_PLUGIN_OPEN_WAL_DIRECTORY_H_

// A database in files mode may keep its WALs and tables apart from its
// directory, whereas a copy of it has everything in one.

#include <rocksdb/db.h>

#include <string>
#include <vector>

#include "mapping/mount/mount.h"

namespace kvraid {

// The paths of the WALs in `directory` that have anything in them. None if it
// is absent.
Status ListWals(rocksdb::Env& env, const std::string& directory,
                std::vector<std::string>* paths);

// For an open that only reads: whether `database` is a copy whose WALs are
// still beside it, and not in the `wal_dir` of the options.
bool HasWalsBesideIt(const rocksdb::DBOptions& options,
                     const std::string& database);

// Before an open for writing: gives `wal_dir` the WALs that lie beside the
// database, where RocksDB would not look. `brought` are their old paths, which
// the caller deletes if the open succeeds.
Status BringWals(const rocksdb::DBOptions& options, const std::string& database,
                 std::vector<std::string>* brought);

// After it: records where the database's other files are, for copies to find.
void SaveDirectories(
    const ResolvedPath& database, const rocksdb::DBOptions& options,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& families);

// The `wal_dir` in the latest OPTIONS file of `database`. Empty if it has none,
// or that is its own directory.
Status SavedWalDirectory(rocksdb::Env& env, const std::string& database,
                         std::string* wal_directory);

// Whether `database` is not a checkpoint or a restored backup that has yet to
// be opened for writing.
bool HasBeenOpened(rocksdb::Env& env, const std::string& database);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_WAL_DIRECTORY_H_
