// The layout of a block device:
//
//   | superblock | index log | objects | copy of the superblock |
//
// A device that has grown has a larger index log, at its new end:
//
//   | superblock | objects | index log | copy of the superblock |
//
// The superblock changes only then:
//
//   magic "KVRAIDBD" | version u32 | device id u64 | blocks u64 |
//   index log pages u64 | CRC-32C of all that u32
//
// A grown device's has version 2, and goes on: log salt u64 | CRC-32C of all
// before u32. The second half of each copy's block may have a claim: see
// Device::ReadClaim().
//
//   size u16 | claim | CRC-32C of those, seeded with the device id u32

#ifndef KVRAID_DEVICES_BLOCK_SUPERBLOCK_H_
#define KVRAID_DEVICES_BLOCK_SUPERBLOCK_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "devices/block/extent_allocator.h"
#include "devices/block/medium.h"
#include "devices/device.h"

namespace kvraid {

struct Superblock {
  static constexpr uint64_t kMinBlocks = 1024;

  // Lays out a new device. Its random id seeds every checksum, which voids
  // whatever the medium held before.
  static Superblock ForNewDevice(uint64_t blocks);

  // The layout for a medium that now has `medium_blocks`, if that gains room.
  std::optional<Superblock> GrownTo(uint64_t medium_blocks) const;
  // One copy, as a block. NotFound if `block` does not begin like one.
  Buffer Encode() const;
  static Status Decode(std::string_view block, Superblock* superblock);

  // Reads either copy. NotFound only if both were read, and the medium was
  // never formatted.
  // `owner` gets the claim that lies beside the first.
  static Status Read(Medium& medium, Superblock* superblock,
                     std::string* owner = nullptr);

  // Writes the copies that differ from this one, and counts those that were
  // damaged. The first also gets a partition table that covers the medium.
  Status Restore(Medium& medium, uint32_t* written) const;
  // Read() looks for the second copy at the medium's end. This puts one there
  // if the medium has gained too little for the device to grow.
  Status CopyToEnd(Medium& medium) const;
  // Leaves the medium as if it had never been formatted.
  static Status Erase(Medium& medium);

  // Both go by the superblock that the medium has now, as another host may have
  // grown the device.
  Status ReadClaim(Medium& medium, ClaimArea area, std::string* claim) const;
  Status WriteClaim(Medium& medium, ClaimArea area,
                    std::string_view claim) const;

  uint64_t log_start() const {
    return log_salt == 0 ? 1 : blocks - 1 - log_pages;
  }
  Extent object_area() const {
    return {log_salt == 0 ? 1 + log_pages : 1, blocks - log_pages - 2};
  }
  // It seeds the checksums of the log's pages.
  uint64_t log_id() const { return device_id + log_salt; }

  uint64_t device_id = 0;
  uint64_t blocks = 0;
  uint64_t log_pages = 0;
  // 0 until it has grown. It voids the pages of a growth that was cut short.
  uint64_t log_salt = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_SUPERBLOCK_H_
