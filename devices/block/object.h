// An object's value is cut into blocks of
//
//   4092 bytes of the value, zero-filled at its end | CRC-32C u32
//
// The checksum is seeded with the device, the key, the object's salt and the
// block's place in the value. So any block can be checked alone, and a stale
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

// An empty value takes a block too, which bounds the number of objects.
uint64_t BlocksForValue(uint64_t size);

// Where a value is.
struct Object {
  uint32_t size = 0;
  uint32_t salt = 0;  // Tells it from earlier values of the same key.
  Extents extents;

  bool operator==(const Object&) const = default;
};

void WriteObject(uint64_t device_id, std::string_view key, const Object& object,
                 std::string_view value, TransferSet& transfers);

// A read of part of an object.
class ObjectRead {
 public:
  // The range is cut to the value's size.
  ObjectRead(uint64_t device_id, std::string_view key, const Object& object,
             uint32_t offset, uint32_t length);

  void Start(const Object& object, TransferSet& transfers) const;
  // Checks the blocks and yields the range. Call it once.
  Status Finish(Buffer* bytes) const;

 private:
  uint32_t seed_;
  uint32_t offset_;
  uint32_t length_;
  Buffer blocks_;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_OBJECT_H_
