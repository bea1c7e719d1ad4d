// Where a closed database's WALs and tables are. They have locations, so its
// values must not be collected or deleted without a look at them.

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

// Records that it has WALs or tables off the array, as only files mode allows.
Status SaveFilesOffArray(Volume& volume, std::string_view directory);

// Gives the database's own directory if nothing says otherwise. `sure` is false
// if something does, but no such directory is on the array.
Status FindWalDirectory(Array& array, std::string_view directory,
                        std::string* wal_directory, bool* sure);

// Adds one of its `db_paths` or `cf_paths` to those that are recorded.
Status SaveTableDirectory(Volume& volume, std::string_view directory,
                          std::string_view table_directory);
// Those of them that are still there.
Status FindTableDirectories(Volume& volume, std::string_view directory,
                            std::vector<std::string>* found);

// The text of the newest OPTIONS file in `directory`, if it has any.
Status ReadLatestOptions(Volume& volume, std::string_view directory,
                         std::string* text);
// The value of one of the DBOptions in such a text, or nothing. RocksDB's own
// parser would make the application's objects, and so run its code.
std::string OptionIn(std::string_view options, std::string_view name);
// Returns whether it had a `wal_dir`. The text keeps its size.
bool CommentOutWalDirectory(std::span<char> options);

// Whether `name` is that of one of RocksDB's OPTIONS files, and a finished one.
bool IsOptionsName(std::string_view name);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_OTHER_DIRECTORIES_H_
