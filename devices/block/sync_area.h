// A sync area is a run of free blocks that an index page sets aside for small
// durable stores. Such a store takes one write and no page, because the payload
// of its last block ends in a trailer with its index entry:
//
//   value | zeros | its index entry | size of the entry u8 |
//   CRC-32C of those two, seeded with the device id, salt and block number u32
//
// If the value leaves no room for the trailer, one more block follows it.
// Recovery looks for a trailer in every block of the area. block_device.h says
// when the area may be used, and why that is safe.

#ifndef KVRAID_DEVICES_BLOCK_SYNC_AREA_H_
#define KVRAID_DEVICES_BLOCK_SYNC_AREA_H_

#include <functional>
#include <optional>

#include "devices/block/index_entry.h"

namespace kvraid {

struct SyncArea {
  static constexpr uint64_t kMaxBlocks = 128;

  // Whether the key and the value are small enough for a sync area.
  static bool Suits(std::string_view key, size_t value_size);
  // Returns the blocks that a store takes in a sync area, with its trailer.
  static uint64_t BlocksFor(std::string_view key, size_t value_size);

  // Writes `value` with its trailer. `object` has one extent, within the area.
  void Write(uint64_t device_id, std::string_view key, const Object& object,
             std::string_view value, TransferSet& transfers) const;
  // Visits the entries of the area's trailers, in the order in which they were
  // written. It does not check their values.
  Status ReadTrailers(
      Medium& medium, uint64_t device_id,
      const std::function<void(const IndexEntry&)>& visit) const;
  // Returns the entry of the trailer in `bytes`, if there is one. `bytes` are
  // the contents of the device's block `block`, and the entry's key points into
  // them.
  std::optional<IndexEntry> ParseTrailer(std::string_view bytes,
                                         uint64_t device_id,
                                         uint64_t block) const;

  Extent blocks;      // Empty if the page sets no sync area aside.
  uint32_t salt = 0;  // Tells its trailers from those of earlier areas.
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_SYNC_AREA_H_
