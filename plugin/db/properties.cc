#include "plugin/db/properties.h"

#include "plugin/share/reading.h"

namespace kvraid {

std::map<std::string, uint64_t> ArrayProperties(Mapping& mapping) {
  RemoteStore* remote = mapping.values().remote();
  if ((mapping.mount() == nullptr && remote == nullptr) ||
      mapping.owner().in_child())
    return {};
  std::map<std::string, uint64_t> properties =
      remote != nullptr ? remote->Properties() : PropertiesOf(*mapping.mount());
  const MemoryIndex* index = mapping.tree().index();
  properties["kvraid.index-keys"] = index != nullptr ? index->size() : 0;
  properties["kvraid.index-bytes"] =
      index != nullptr ? index->MemoryUsage() : 0;
  return properties;
}

}  // namespace kvraid
