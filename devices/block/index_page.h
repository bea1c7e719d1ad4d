// A page of the index log, which is one block:
//
//   CRC-32C of the rest, seeded with Superblock::log_id() u32 | version u8 |
//   number u64 | tail u64 | confirmed u64 |
//   a sync area's first block u64, blocks u16 and salt u32 |
//   size of the entries u16 | entries
//
// block_device.h says how recovery uses `confirmed` and the sync area.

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
  // The bytes of entries that a page holds. The largest entry, with an extent
  // for each block, fits on any device under 1 PiB.
  static constexpr size_t kCapacity = kBlockSize - 45;

  // Returns NotFound if `block` holds no intact page of this log.
  // `page->entries` points into `block`. Here and in Encode(), `log_id` is
  // Superblock::log_id().
  static Status Decode(std::string_view block, uint64_t log_id,
                       IndexPage* page);
  void Encode(uint64_t log_id, char* block) const;
  // Whether `block` begins as page `number` would, whatever its checksum.
  static bool Resembles(std::string_view block, uint64_t number);

  // Appends the page's entries to `parsed`. Returns Corruption if one is
  // malformed, or if an object or the sync area lies outside `area`.
  Status ParseEntries(Extent area, std::vector<IndexEntry>* parsed) const;

  // The page's position in the log. It keeps rising as the ring wraps around.
  uint64_t number = 0;
  // The pages from this number on describe every object.
  uint64_t tail = 0;
  // The pages before this number, and the objects that they name, were durable
  // when this page was written.
  uint64_t confirmed = 0;
  std::string_view entries;
  SyncArea sync_area;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_INDEX_PAGE_H_
