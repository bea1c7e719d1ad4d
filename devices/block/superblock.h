// The superblock identifies a block device and gives its layout:
//
//   | superblock | index log | objects | copy of the superblock |
//
// A device that has grown has a larger index log, at its new end:
//
//   | superblock | objects | index log | copy of the superblock |
//
// The superblock changes only when the device grows. It is
//
//   magic "KVRAIDBD" | version u32 | device id u64 | blocks u64 |
//   index log pages u64 | CRC-32C of all that u32
//
// The superblock of a grown device has version 2, and goes on:
//
//   log salt u64 | CRC-32C of all before u32
//
// The second half of each copy's block may have a claim (see ClaimArea). The
// first copy has the owner, and the last has the heartbeat:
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

  // Lays out a new device. Its random id seeds the checksums of its objects and
  // pages, which invalidates whatever the medium held before.
  static Superblock ForNewDevice(uint64_t blocks);

  // Returns the layout for a medium that now has `medium_blocks`, or nothing if
  // the medium has gained too little for the device to grow.
  std::optional<Superblock> GrownTo(uint64_t medium_blocks) const;
  // Returns the superblock as a whole block, with no claim or partition table.
  Buffer Encode() const;
  // Returns NotFound if `block` does not begin with the magic, and Corruption
  // if it is damaged.
  static Status Decode(std::string_view block, Superblock* superblock);

  // Reads the first copy, or failing that the last. Returns NotFound only if
  // both could be read, and the medium was never formatted. `owner` gets the
  // claim that lies beside the first copy.
  static Status Read(Medium& medium, Superblock* superblock,
                     std::string* owner = nullptr);

  // Durably writes each copy on the medium that differs from this superblock,
  // keeping its claim, and adds the number that were damaged to `written`. The
  // first copy also gets a partition table that covers the medium.
  Status Restore(Medium& medium, uint32_t* written) const;
  // Puts a copy in the medium's last block, where Read() looks for the second.
  // It is for a medium that has gained too little for the device to grow.
  Status CopyToEnd(Medium& medium) const;
  // Leaves the medium as if it had never been formatted.
  static Status Erase(Medium& medium);

  // Implement Device::ReadClaim() and Device::WriteClaim(). Both first read the
  // superblock that the medium has now, as another host may have grown the
  // device.
  Status ReadClaim(Medium& medium, ClaimArea area, std::string* claim) const;
  Status WriteClaim(Medium& medium, ClaimArea area,
                    std::string_view claim) const;

  uint64_t log_start() const {
    return log_salt == 0 ? 1 : blocks - 1 - log_pages;
  }
  Extent object_area() const {
    return {log_salt == 0 ? 1 + log_pages : 1, blocks - log_pages - 2};
  }
  // The seed for the checksums of the index log's pages.
  uint64_t log_id() const { return device_id + log_salt; }

  uint64_t device_id = 0;
  uint64_t blocks = 0;
  uint64_t log_pages = 0;
  // It is 0 until the device has grown. Each growth picks a new salt, which
  // invalidates the pages of an earlier attempt that was cut short.
  uint64_t log_salt = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_SUPERBLOCK_H_
