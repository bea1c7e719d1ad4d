#include "plugin/db/properties.h"

namespace kvraid {

std::map<std::string, uint64_t> ArrayProperties(Mapping& mapping) {
  Mount* mount = mapping.mount();
  if (mount == nullptr || mapping.owner().in_child()) return {};
  const ArrayReport report = mount->array().Report();
  const CollectorCounters collector = mount->collector().counters();
  const MemoryIndex* index = mapping.tree().index();
  std::map<std::string, uint64_t> properties = {
      {"kvraid.capacity-bytes", report.space.capacity},
      {"kvraid.used-bytes", report.space.used()},
      {"kvraid.available-bytes", report.space.available},
      {"kvraid.live-bytes", report.space.live},
      {"kvraid.garbage-bytes", report.space.garbage},
      {"kvraid.gc-censuses", collector.censuses},
      {"kvraid.gc-moved-bytes", collector.moved_bytes},
      {"kvraid.gc-released-bytes", collector.released_bytes},
      {"kvraid.index-keys", index != nullptr ? index->size() : 0},
      {"kvraid.index-bytes", index != nullptr ? index->MemoryUsage() : 0},
  };
  for (int i = 0; i < report.slots; ++i) {
    const MemberReport& member = report.members[i];
    properties["kvraid.degraded-devices"] += member.whole() ? 0 : 1;
    properties["kvraid.device-reads"] += member.counters.retrieves;
    properties["kvraid.device-writes"] += member.counters.stores;
    properties["kvraid.device-deletes"] += member.counters.deletes;
    properties["kvraid.device-flushes"] += member.counters.flushes;
    properties["kvraid.device-bytes-read"] += member.counters.bytes_retrieved;
    properties["kvraid.device-bytes-written"] += member.counters.bytes_stored;
    properties["kvraid.device-errors"] +=
        member.errors.read + member.errors.write + member.errors.checksum;
  }
  return properties;
}

}  // namespace kvraid
