#include "kvraid/groups/group.h"

#include "devices/base/coding.h"

namespace kvraid {

std::optional<GroupKey> GroupKey::OfChunk(std::string_view key) {
  if (key.size() != kSize) return std::nullopt;
  Decoder in(key);
  return GroupKey{static_cast<Slab>(in.Fixed<uint8_t>()), in.Fixed<uint32_t>(),
                  in.Fixed<uint64_t>() % kGroupIdLimit};
}

std::string GroupKey::ChunkKey(int position) const {
  std::string key;
  PutFixed(&key, static_cast<uint8_t>(slab));
  PutFixed(&key, epoch);
  PutFixed(&key, id + position * kGroupIdLimit);
  return key;
}

Placement GroupShape::Trim(Placement placement,
                           const Geometry& geometry) const {
  for (int position = chunks; position < geometry.data; ++position)
    placement.Set(position, Placement::kNowhere);
  return placement;
}

Group Group::ChunkOn(int position, int slot) const {
  Group chunk{key, shape};
  chunk.placement.Set(position, slot);
  return chunk;
}

}  // namespace kvraid
