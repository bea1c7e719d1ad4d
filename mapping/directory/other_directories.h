// Records and finds the directories that have a database's WALs and tables, so
// that they are known while it is closed. Those files have locations, so the
// database's values must not be collected or deleted without a look at them.
//
// A directory is recorded by its inode, and so is found after a rename. Paths
// here are relative to the array's root, and `directory` is the database's own.

#ifndef KVRAID_MAPPING_DIRECTORY_OTHER_DIRECTORIES_H_
#define KVRAID_MAPPING_DIRECTORY_OTHER_DIRECTORIES_H_

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "kvraid/array.h"

namespace kvraid {

// Records where the WALs of the database in `directory` are.
Status SaveWalDirectory(Volume& volume, std::string_view directory,
                        std::string_view wal_directory);

// Records that the database has WALs or tables off the array, which only files
// mode allows.
Status SaveFilesOffArray(Volume& volume, std::string_view directory);

// Finds the directory of the database's WALs, which is `directory` unless
// another is recorded. Sets `sure` to false if another is recorded, but is not
// on the array.
Status FindWalDirectory(Array& array, std::string_view directory,
                        std::string* wal_directory, bool* sure);

// Adds one of the database's `db_paths` or `cf_paths` to those that are
// recorded.
Status SaveTableDirectory(Volume& volume, std::string_view directory,
                          std::string_view table_directory);
// Appends to `found` the recorded table directories that still exist.
Status FindTableDirectories(Volume& volume, std::string_view directory,
                            std::vector<std::string>* found);

// Reads the newest OPTIONS file in `directory`. Leaves `text` empty if there is
// none.
Status ReadLatestOptions(Volume& volume, std::string_view directory,
                         std::string* text);
// Returns the value of one of the DBOptions in the text of an OPTIONS file, or
// an empty string. RocksDB's own parser would make the application's objects,
// and so run its code.
std::string OptionIn(std::string_view options, std::string_view name);
// Comments out the `wal_dir` in the text of an OPTIONS file, in place. Returns
// false if it had none.
bool CommentOutWalDirectory(std::span<char> options);

// Whether `name` is that of one of RocksDB's OPTIONS files, and a finished one.
bool IsOptionsName(std::string_view name);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_OTHER_DIRECTORIES_H_
