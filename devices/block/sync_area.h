// A lane is a run of free blocks that an index page sets aside for small
// durable stores. Such a store is one write and no page: the value's last block
// ends in a note, which recovery looks for in every block of the lane.
//
//   value | zeros | its index entry | size of the entry u8 |
//   CRC-32C of those two, seeded with the device id, salt and block number u32
//
// If the value leaves no room for that, one more block follows it.

#ifndef KVRAID_DEVICES_BLOCK_SYNC_AREA_H_
#define KVRAID_DEVICES_BLOCK_SYNC_AREA_H_

#include <functional>
#include <optional>

#include "devices/block/index_entry.h"

namespace kvraid {

struct SyncArea {
  static constexpr uint64_t kMaxBlocks = 128;

  // Whether such a store is one for a lane, and how many blocks it takes there.
  static bool Suits(std::string_view key, size_t value_size);
  static uint64_t BlocksFor(std::string_view key, size_t value_size);

  // Writes `value` with its note. `object` has one extent, within the lane.
  void Write(uint64_t device_id, std::string_view key, const Object& object,
             std::string_view value, TransferSet& transfers) const;
  // Visits the entries of the notes, in the order in which they were written.
  Status ReadTrailers(
      Medium& medium, uint64_t device_id,
      const std::function<void(const IndexEntry&)>& visit) const;
  // The entry of the note in `bytes`, which are the device's block `block`, if
  // there is one. Its key points into them.
  std::optional<IndexEntry> ParseTrailer(std::string_view bytes,
                                         uint64_t device_id,
                                         uint64_t block) const;

  Extent blocks;      // None if the page sets no lane aside.
  uint32_t salt = 0;  // Tells its notes from those of earlier lanes.
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_SYNC_AREA_H_
