#include "devices/block/object_table.h"

#include <utility>

namespace kvraid {

std::optional<Object> ObjectTable::Find(std::string_view key) const {
  for (uint32_t slot = buckets_[BucketOf(key)]; slot != kNone;
       slot = slots_[slot].next) {
    if (KeyAt(slot) == key) return ObjectAt(slot);
  }
  return std::nullopt;
}

std::optional<Object> ObjectTable::Put(std::string_view key,
                                       const Object& object) {
  // Erase() leaves the key's slot first among the free ones.
  std::optional<Object> previous = Erase(key);
  if (size_ == buckets_.size()) Grow();
  uint32_t index = first_free_;
  if (index == kNone) {
    index = slots_.size();
    slots_.emplace_back();
  } else {
    first_free_ = slots_[index].next;
  }

  Slot& slot = slots_[index];
  slot = {};
  slot.start = object.extents.front().start;
  if (key.size() <= slot.key.size() && object.extents.size() == 1 &&
      slot.start == object.extents.front().start) {
    slot.key_size = key.copy(slot.key.data(), key.size());
    slot.size = object.size;
    slot.salt = object.salt;
  } else {
    slot.spilled = 1;
    spilled_[index] = {std::string(key), object};
  }
  slot.next = std::exchange(buckets_[BucketOf(key)], index);
  ++size_;
  return previous;
}

std::optional<Object> ObjectTable::Erase(std::string_view key) {
  uint32_t* link = &buckets_[BucketOf(key)];
  while (*link != kNone && KeyAt(*link) != key) link = &slots_[*link].next;
  const uint32_t index = *link;
  if (index == kNone) return std::nullopt;

  Object object = ObjectAt(index);
  Slot& slot = slots_[index];
  if (slot.spilled != 0) spilled_.erase(index);
  *link = slot.next;
  slot = {};
  slot.next = std::exchange(first_free_, index);
  --size_;
  return object;
}

std::string_view ObjectTable::KeyAt(uint32_t slot) const {
  const Slot& packed = slots_[slot];
  if (packed.spilled != 0) return spilled_.at(slot).key;
  return {packed.key.data(), static_cast<size_t>(packed.key_size)};
}

Object ObjectTable::ObjectAt(uint32_t slot) const {
  const Slot& packed = slots_[slot];
  if (packed.spilled != 0) return spilled_.at(slot).object;
  return {static_cast<uint32_t>(packed.size),
          packed.salt,
          {{packed.start, BlocksForValue(packed.size)}}};
}

size_t ObjectTable::BucketOf(std::string_view key) const {
  return std::hash<std::string_view>()(key) & (buckets_.size() - 1);
}

void ObjectTable::Grow() {
  buckets_.assign(buckets_.size() * 2, kNone);
  for (uint32_t slot = 0; slot < slot_count(); ++slot) {
    if (const std::string_view key = KeyAt(slot); !key.empty()) {
      slots_[slot].next = std::exchange(buckets_[BucketOf(key)], slot);
    }
  }
}

}  // namespace kvraid
