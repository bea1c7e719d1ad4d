// Writes and reads objects, which are a block device's values as they lie on
// its medium. A value is cut into blocks of
//
//   4092 bytes of the value, zero-filled at its end | CRC-32C u32
//
// The checksum is seeded with the device id, the key, the object's salt and the
// block's position in the value. So any block can be checked alone, and a stale
// or misplaced one fails like a damaged one.

#ifndef KVRAID_DEVICES_BLOCK_OBJECT_H_
#define KVRAID_DEVICES_BLOCK_OBJECT_H_

#include <cstdint>
#include <string_view>

#include "devices/block/extent_allocator.h"
#include "devices/block/medium.h"

namespace kvraid {

inline constexpr uint32_t kBlockPayload = kBlockSize - sizeof(uint32_t);
inline constexpr uint32_t kMaxObjectKeySize = 255;
inline constexpr uint32_t kMaxObjectSize = 2 << 20;

// Returns the blocks that a value of `size` bytes takes. An empty value takes a
// block too, which bounds the number of objects.
uint64_t BlocksForValue(uint64_t size);

// The size of a value in bytes, and where it is.
struct Object {
  uint32_t size = 0;
  uint32_t salt = 0;  // Tells this value from earlier ones of the same key.
  Extents extents;

  bool operator==(const Object&) const = default;
};

// Adds to `transfers` the writes that put `value` into the extents of `object`.
void WriteObject(uint64_t device_id, std::string_view key, const Object& object,
                 std::string_view value, TransferSet& transfers);

// A read of part of an object.
class ObjectRead {
 public:
  // The range, in bytes, is clipped to the value's size.
  ObjectRead(uint64_t device_id, std::string_view key, const Object& object,
             uint32_t offset, uint32_t length);

  // Adds the reads to `transfers`. `object` is the one given to the
  // constructor.
  void Start(const Object& object, TransferSet& transfers) const;
  // Checks the blocks, and returns the range in `bytes`, or else Corruption.
  // Call it once, after the transfers have ended.
  Status Finish(Buffer* bytes) const;

 private:
  uint32_t seed_;
  uint32_t offset_;
  uint32_t length_;
  Buffer blocks_;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_OBJECT_H_
