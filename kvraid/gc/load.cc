#include "kvraid/gc/load.h"

namespace kvraid {

Load Load::Read(const ValueStore& store,
                const std::vector<GroupCount>& counts) {
  Load load;
  std::vector<Group> groups;
  groups.reserve(counts.size());
  for (const GroupCount& count : counts) groups.push_back(count.held.group);
  load.status = store.ReadGroups(groups, &load.chunks);
  if (!load.status.ok()) return load;

  auto chunk = load.chunks.begin();
  for (const GroupCount& count : counts) {
    const Group& group = count.held.group;
    std::vector<PlacedRecord> found;
    bool whole = true;
    for (int i = 0; i < group.shape.chunks; ++i, ++chunk) {
      whole &= !count.live_chunks[i] ||
               (chunk->status.ok() &&
                ParseChunk(chunk->bytes.view(), store.array_id(), group.key.id,
                           i, &found)
                    .ok());
    }
    if (!whole) continue;
    load.whole.push_back(group);
    count.Select(found, &load.candidates);
  }
  return load;
}

}  // namespace kvraid
