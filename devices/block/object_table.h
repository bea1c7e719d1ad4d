// A block device's index in memory: a hash table from keys to objects. It is
// the array's main use of memory, so it is packed, at about 36 bytes for an
// object with a short key and one extent.
//
// An object keeps its slot, which lets a caller walk the slots in steps while
// the table changes. The table grows a bucket at a time, by linear hashing, so
// no call pauses to rehash it all.

#ifndef KVRAID_DEVICES_BLOCK_OBJECT_TABLE_H_
#define KVRAID_DEVICES_BLOCK_OBJECT_TABLE_H_

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "devices/base/segmented_array.h"
#include "devices/block/object.h"

namespace kvraid {

// Not thread-safe.
class ObjectTable {
 public:
  ObjectTable() { Reserve(1); }

  size_t size() const { return size_; }
  // Spares an empty table most of the work of growing to hold `objects`. Does
  // nothing unless the table is empty.
  void Reserve(size_t objects);
  // Makes the next calls for these keys faster, by overlapping their cache
  // misses.
  void Prefetch(std::span<const std::string_view> keys) const;

  std::optional<Object> Find(std::string_view key) const;
  // Both return the object that the key had before, if any.
  std::optional<Object> Put(std::string_view key, const Object& object);
  std::optional<Object> Erase(std::string_view key);

  uint32_t slot_count() const { return slots_.size(); }
  // Returns the key in `slot`, which is empty if the slot is free.
  std::string_view KeyAt(uint32_t slot) const;
  Object ObjectAt(uint32_t slot) const;

 private:
  static constexpr uint32_t kNone = UINT32_MAX;

  struct Slot {
    std::array<char, 16> key;
    uint64_t start : 36;
    uint64_t size : 22;
    uint64_t key_size : 5;
    // Set if the entry does not fit a slot, and is in `spilled_` instead.
    uint64_t spilled : 1;
    uint32_t salt;
    uint32_t next;  // The next slot of the bucket, or of the free list.
  };
  struct Spilled {
    std::string key;
    Object object;
  };

  size_t BucketOf(std::string_view key) const;
  // Returns the link that leads to the key's slot. If the key is absent, that
  // is the last link of its bucket, which holds kNone.
  uint32_t& LinkTo(std::string_view key);
  void AddBucket();

  SegmentedArray<Slot> slots_;
  SegmentedArray<uint32_t> buckets_;
  std::unordered_map<uint32_t, Spilled> spilled_;
  uint32_t first_free_ = kNone;
  size_t size_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_OBJECT_TABLE_H_
