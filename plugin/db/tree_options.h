// Turns the options that an application gives a packed database into those of
// its tree. The tree gets wrapped callbacks, KVRAID's listeners and sizes that
// fit the array, and some features are turned off.

#ifndef KVRAID_PLUGIN_DB_TREE_OPTIONS_H_
#define KVRAID_PLUGIN_DB_TREE_OPTIONS_H_

#include <string>
#include <unordered_map>
#include <vector>

#include "mapping/mapping.h"

namespace kvraid {

// Returns `adapted` with what the tree needs: the mapping's statistics and
// listeners, and sizes that fit the array.
rocksdb::DBOptions AdaptDbOptions(Mapping& mapping, rocksdb::DBOptions adapted);
// Wraps the application's callbacks in `options`, and fits its sizes to the
// array. Returns NotSupported if only files mode can honour those options.
Status AdaptFamilyOptions(Mapping& mapping,
                          rocksdb::ColumnFamilyOptions* options);
// Adapts the changes that are given to DB::SetOptions().
std::unordered_map<std::string, std::string> AdaptFamilySettings(
    std::unordered_map<std::string, std::string> settings);

// Records on the array that the database may have tables in `paths`, so that
// the collector finds those while it is closed.
Status SaveTablePaths(Mapping& mapping,
                      const std::vector<rocksdb::DbPath>& paths);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_TREE_OPTIONS_H_
