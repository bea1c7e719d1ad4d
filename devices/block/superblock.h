// The layout of a block device:
//
//   | superblock | index log | objects | copy of the superblock |
//
// The superblock never changes once written:
//
//   magic "KVRAIDBD" | version u32 | device id u64 | blocks u64 |
//   index log pages u64 | CRC-32C of all that u32

#ifndef KVRAID_DEVICES_BLOCK_SUPERBLOCK_H_
#define KVRAID_DEVICES_BLOCK_SUPERBLOCK_H_

#include <cstdint>
#include <string_view>

#include "devices/block/extent_allocator.h"
#include "devices/block/medium.h"

namespace kvraid {

struct Superblock {
  static constexpr uint64_t kMinBlocks = 1024;
  static constexpr uint64_t kLogStart = 1;

  // Lays out a new device. Its random id seeds every checksum, which voids
  // whatever the medium held before.
  static Superblock ForNewDevice(uint64_t blocks);

  // One copy, as a block. NotFound if `block` does not begin like one.
  Buffer Encode() const;
  static Status Decode(std::string_view block, Superblock* superblock);

  // Reads either copy. NotFound only if both were read, and the medium was
  // never formatted.
  static Status Read(Medium& medium, Superblock* superblock);

  // Writes the copies that differ from this one, and counts those that were
  // damaged. The first also gets a partition table that covers the medium.
  Status Restore(Medium& medium, uint32_t* written) const;
  // Leaves the medium as if it had never been formatted.
  static Status Erase(Medium& medium);

  Extent object_area() const {
    return {kLogStart + log_pages, blocks - log_pages - 2};
  }

  uint64_t device_id = 0;
  uint64_t blocks = 0;
  uint64_t log_pages = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_SUPERBLOCK_H_
