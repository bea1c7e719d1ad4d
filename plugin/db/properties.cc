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
  const auto describe = [&properties](const auto& index) {
    properties["kvraid.index-keys"] += index ? index->size() : 0;
    properties["kvraid.index-bytes"] += index ? index->MemoryUsage() : 0;
  };
  describe(mapping.tree().index());
  describe(mapping.tree().fingerprints());
  return properties;
}

}  // namespace kvraid
