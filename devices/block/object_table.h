#ifndef KVRAID_DEVICES_BLOCK_OBJECT_TABLE_H_
#define KVRAID_DEVICES_BLOCK_OBJECT_TABLE_H_

#include <array>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "devices/block/object.h"

namespace kvraid {

// A hash table from keys to objects. It is the array's main use of memory, so
// it is packed: about 40 bytes for an object with a short key and one extent.
// An object keeps its slot, which lets a caller walk the slots in steps while
// the table changes. Not thread-safe.
class ObjectTable {
 public:
  size_t size() const { return size_; }

  std::optional<Object> Find(std::string_view key) const;
  // Both return the object that the key had.
  std::optional<Object> Put(std::string_view key, const Object& object);
  std::optional<Object> Erase(std::string_view key);

  uint32_t slot_count() const { return slots_.size(); }
  // Empty for a free slot.
  std::string_view KeyAt(uint32_t slot) const;
  Object ObjectAt(uint32_t slot) const;

 private:
  static constexpr uint32_t kNone = UINT32_MAX;

  struct Slot {
    std::array<char, 16> key;
    uint64_t start : 36;
    uint64_t size : 22;
    uint64_t key_size : 5;
    uint64_t spilled : 1;  // It does not fit here, and is in `spilled_`.
    uint32_t salt;
    uint32_t next;  // In its bucket, or among the free slots.
  };
  struct Spilled {
    std::string key;
    Object object;
  };

  size_t BucketOf(std::string_view key) const;
  void Grow();

  std::deque<Slot> slots_;
  std::vector<uint32_t> buckets_ = std::vector<uint32_t>(64, kNone);
  std::unordered_map<uint32_t, Spilled> spilled_;
  uint32_t first_free_ = kNone;
  size_t size_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_OBJECT_TABLE_H_
