#ifndef KVRAID_PLUGIN_DB_PROPERTIES_H_
#define KVRAID_PLUGIN_DB_PROPERTIES_H_

#include <cstdint>
#include <map>
#include <string>

#include "mapping/mapping.h"

namespace kvraid {

inline constexpr std::string_view kPropertyPrefix = "kvraid.";
// All of the others, a line each, or as a map.
inline constexpr std::string_view kStatsProperty = "kvraid.stats";

// The `kvraid.*` integer properties, by name. None off an array.
std::map<std::string, uint64_t> ArrayProperties(Mapping& mapping);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_PROPERTIES_H_
