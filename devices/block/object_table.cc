#include "devices/block/object_table.h"

#include <bit>
#include <utility>

namespace kvraid {

void ObjectTable::Reserve(size_t objects) {
  while (size_ == 0 && buckets_.size() < objects) buckets_.push_back(kNone);
}

void ObjectTable::Prefetch(std::span<const std::string_view> keys) const {
  std::vector<const uint32_t*> links(keys.size());
  for (size_t i = 0; i < keys.size(); ++i)
    __builtin_prefetch(links[i] = &buckets_[BucketOf(keys[i])]);
  for (size_t count = links.size(); count > 0;) {
    const size_t followed = std::exchange(count, 0);
    for (size_t i = 0; i < followed; ++i) {
      if (*links[i] == kNone) continue;
      const Slot& slot = slots_[*links[i]];
      __builtin_prefetch(&slot);
      __builtin_prefetch(links[count++] = &slot.next);
    }
  }
}

std::optional<Object> ObjectTable::Find(std::string_view key) const {
  for (uint32_t slot = buckets_[BucketOf(key)]; slot != kNone;
       slot = slots_[slot].next) {
    if (KeyAt(slot) == key) return ObjectAt(slot);
  }
  return std::nullopt;
}

std::optional<Object> ObjectTable::Put(std::string_view key,
                                       const Object& object) {
  if (size_ == buckets_.size()) AddBucket();
  std::optional<Object> previous;
  uint32_t& link = LinkTo(key);
  if (link == kNone) {
    if (first_free_ == kNone) {
      first_free_ = slots_.size();
      slots_.push_back({.next = kNone});
    }
    link = first_free_;
    first_free_ = std::exchange(slots_[link].next, kNone);
    ++size_;
  } else {
    previous = ObjectAt(link);
  }

  const uint32_t index = link;
  Slot& slot = slots_[index];
  if (slot.spilled != 0) spilled_.erase(index);
  slot = {.next = slot.next};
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

  return previous;
}

std::optional<Object> ObjectTable::Erase(std::string_view key) {
  uint32_t& link = LinkTo(key);
  const uint32_t index = link;
  if (index == kNone) return std::nullopt;

  Object object = ObjectAt(index);
  Slot& slot = slots_[index];
  if (slot.spilled != 0) spilled_.erase(index);
  link = slot.next;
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
  const size_t half = std::bit_floor(buckets_.size());
  const size_t bucket = std::hash<std::string_view>()(key) & (2 * half - 1);
  return bucket < buckets_.size() ? bucket : bucket - half;
}

uint32_t& ObjectTable::LinkTo(std::string_view key) {
  uint32_t* link = &buckets_[BucketOf(key)];
  while (*link != kNone && KeyAt(*link) != key) link = &slots_[*link].next;
  return *link;
}

void ObjectTable::AddBucket() {
  const size_t split = buckets_.size() - std::bit_floor(buckets_.size());
  buckets_.push_back(kNone);
  for (uint32_t slot = std::exchange(buckets_[split], kNone); slot != kNone;) {
    uint32_t& first = buckets_[BucketOf(KeyAt(slot))];
    slot = std::exchange(slots_[slot].next, std::exchange(first, slot));
  }
}

}  // namespace kvraid
