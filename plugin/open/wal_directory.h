// Finding a database's WALs when the options have a `wal_dir`.
//
// A database in files mode may keep its WALs and tables apart from its own
// directory, whereas a copy of it has everything in one directory. These
// functions let a copy find all of the original's files, and let RocksDB find
// the copy's WALs when it is opened with a `wal_dir`.

#ifndef KVRAID_PLUGIN_OPEN_WAL_DIRECTORY_H_
#define KVRAID_PLUGIN_OPEN_WAL_DIRECTORY_H_

#include <rocksdb/db.h>

#include <string>
#include <vector>

#include "mapping/mount/mount.h"

namespace kvraid {

// Appends the paths of the WALs in `directory` that are not empty. A directory
// that does not exist is no error.
Status ListWals(rocksdb::Env& env, const std::string& directory,
                std::vector<std::string>* paths);

// Whether `database` is a copy whose WALs are still in its own directory, and
// not in the `wal_dir` of the options. An open that only reads then ignores
// `wal_dir`.
bool HasWalsBesideIt(const rocksdb::DBOptions& options,
                     const std::string& database);

// Links or copies into `wal_dir` the WALs in the database's own directory,
// where RocksDB would not look for them. Call it before an open for writing.
// `brought` gets their old paths, which the caller deletes if the open
// succeeds.
Status BringWals(const rocksdb::DBOptions& options, const std::string& database,
                 std::vector<std::string>* brought);

// Records where the database's WALs and tables are, so that a copy can find
// them. Call it after an open for writing.
void SaveDirectories(
    const ResolvedPath& database, const rocksdb::DBOptions& options,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& families);

// Finds the `wal_dir` in the latest OPTIONS file of `database`. The result is
// empty if there is none, or if it is the database's own directory.
Status SavedWalDirectory(rocksdb::Env& env, const std::string& database,
                         std::string* wal_directory);

// Whether `database` has ever been opened for writing. It is false for a
// checkpoint or a restored backup until then.
bool HasBeenOpened(rocksdb::Env& env, const std::string& database);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_WAL_DIRECTORY_H_
