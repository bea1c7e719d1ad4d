// The `kvraid.*` properties, which a packed database reports through
// DB::GetProperty() and its like. They describe the array, and the database's
// indexes in memory.

#ifndef KVRAID_PLUGIN_DB_PROPERTIES_H_
#define KVRAID_PLUGIN_DB_PROPERTIES_H_

#include <cstdint>
#include <map>
#include <string>

#include "mapping/mapping.h"

namespace kvraid {

inline constexpr std::string_view kPropertyPrefix = "kvraid.";
// The property that has all of the others: a line for each, or as a map.
inline constexpr std::string_view kStatsProperty = "kvraid.stats";

// Returns the integer properties, by name. There are none for a database that
// is not on an array, or in a forked child.
std::map<std::string, uint64_t> ArrayProperties(Mapping& mapping);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_PROPERTIES_H_
