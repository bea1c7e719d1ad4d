// A page of the index log, which is one block:
//
//   CRC-32C of the rest, seeded with the device id u32 | version u8 |
//   number u64 | tail u64 | confirmed u64 |
//   a lane's first block u64, blocks u16 and salt u32 |
//   size of the entries u16 | entries

#ifndef KVRAID_DEVICES_BLOCK_INDEX_PAGE_H_
#define KVRAID_DEVICES_BLOCK_INDEX_PAGE_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "devices/block/index_entry.h"
#include "devices/block/superblock.h"
#include "devices/block/sync_area.h"

namespace kvraid {

struct IndexPage {
  // Bytes of entries. The largest entry, with an extent for each block, fits
  // on any device under 1 PiB.
  static constexpr size_t kCapacity = kBlockSize - 45;

  // NotFound if `block` holds no page of this device. `entries` points into it.
  static Status Decode(std::string_view block, uint64_t device_id,
                       IndexPage* page);
  void Encode(uint64_t device_id, char* block) const;
  // Whether `block` begins as page `number` would, whatever its checksum.
  static bool Resembles(std::string_view block, uint64_t number);

  // Corruption if an entry is malformed, or it or the lane lies outside `area`.
  Status ParseEntries(Extent area, std::vector<IndexEntry>* parsed) const;

  uint64_t number = 0;  // Its place in the log, which wraps around.
  uint64_t tail = 0;    // Pages from here on describe every object.
  // The objects that pages before this one name were durable when it was made.
  uint64_t confirmed = 0;
  std::string_view entries;
  SyncArea sync_area;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_INDEX_PAGE_H_
