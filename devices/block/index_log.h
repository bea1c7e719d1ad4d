// IndexLog keeps an ObjectTable on the medium, as a ring of pages. Pages are
// numbered without end. Those from the tail up to the head describe the table.
//
// Each append carries the keys that changed, and fills about three times that
// room by restating entries of the table, slot by slot. One pass through the
// table is a "sweep". When a sweep has ended, the pages before it are free. So
// the log stays a small multiple of the table, with no pause to write a
// snapshot, and no page is updated in place.
//
// block_device.h says how the log survives a crash.

#ifndef KVRAID_DEVICES_BLOCK_INDEX_LOG_H_
#define KVRAID_DEVICES_BLOCK_INDEX_LOG_H_

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "devices/block/index_page.h"
#include "devices/block/medium.h"
#include "devices/block/object_table.h"
#include "devices/block/superblock.h"

namespace kvraid {

// Not thread-safe.
class IndexLog {
 public:
  // The most bytes of changed entries that one append takes.
  static constexpr size_t kMaxChangeBytes = 32 << 10;

  IndexLog(Medium& medium, const Superblock& superblock)
      : medium_(medium), superblock_(superblock) {}

  // The most bytes that the entries of the table may add up to.
  uint64_t max_table_bytes() const;

  // Where Replay() found an entry.
  enum class Source {
    kConfirmedPage,
    kUnconfirmedPage,  // Its objects may not have reached the medium.
    // From a sync area. Its object may not have reached the medium either, and
    // perhaps no page has the entry yet.
    kTrailer,
  };
  // Finds the head and the tail, and visits the entries in order, some at a
  // time. Call it before appending to a log that has pages. If the last sweep
  // is damaged, it starts over from the tail, and visits entries a second time.
  //
  // A damaged page is skipped, and its entries are lost unless a sweep restated
  // them. Sets `whole` if no entry can have been lost.
  Status Replay(
      const std::function<void(std::span<const IndexEntry>, Source)>& visit,
      bool* whole);

  // An append is Compose(), then Write(), a sync of the medium, and Confirm().
  //
  // Compose() lays out the pages in memory. `changes` must include every key
  // that has a trailer in the previous sync area. `table_bytes` is the size of
  // the entries of `table`. Returns NoSpace if the pages do not fit.
  Status Compose(const std::vector<IndexEntry>& changes,
                 const ObjectTable& table, uint64_t table_bytes);
  // Like Compose(), for an append that has no changes and restates as much of
  // the table as one append can.
  Status ComposeSweep(const ObjectTable& table) {
    return ComposeWithin(kWindow / 2 * IndexPage::kCapacity, {}, table);
  }
  // Adds the composed pages to `transfers`. The last page names `sync_area`,
  // which may be used from Confirm() until the next Compose().
  void Write(const SyncArea& sync_area, TransferSet& transfers) const;
  // Records that the append is durable, and moves the tail if a sweep has
  // ended.
  void Confirm();

  uint64_t head() const { return head_; }
  uint64_t tail() const { return tail_; }
  // Whether the last append brought a sweep to the end of the table.
  bool sweep_ended() const { return sweep_ended_; }
  // Counts the pages from tail to head that cannot be read. A crash leaves such
  // pages, as damage does.
  uint32_t CountMissingPages();

 private:
  // The most pages in one append, and so the longest gap that a crash leaves.
  static constexpr uint64_t kWindow = 64;

  // Reads the blocks where the pages `numbers` belong, and visits the intact
  // pages found there. Those may be from another lap of the ring.
  Status ReadPages(const std::vector<uint64_t>& numbers,
                   const std::function<Status(const IndexPage&)>& visit);
  // Visits the intact pages from `first` to the head.
  Status ReadPagesFrom(uint64_t first,
                       const std::function<Status(const IndexPage&)>& visit);
  // Composes an append of `changes`, and restates the table in what they leave
  // of `room` bytes.
  Status ComposeWithin(size_t room, const std::vector<IndexEntry>& changes,
                       const ObjectTable& table);
  // Sets `head_`, `tail_` and `confirmed_` from the newest intact page.
  Status FindHead();
  // Finds a range of page numbers that has the whole of the last sweep to have
  // ended. If it cannot, the range is empty and starts at the tail.
  Status FindLastSweep(Extent* pages);
  uint64_t BlockOf(uint64_t number) const {
    return superblock_.log_start() + number % superblock_.log_pages;
  }

  Medium& medium_;
  const Superblock superblock_;

  uint64_t head_ = 0;  // The next page's number.
  uint64_t tail_ = 0;
  uint64_t confirmed_ = 0;
  uint64_t sweep_start_ = 0;  // The page where the sweep under way began.
  uint64_t previous_sweep_start_ = 0;
  // The next slot of the table to restate.
  uint32_t sweep_slot_ = 0;
  bool sweep_ended_ = true;
  // The encoded entries of each page of the append under way.
  std::vector<std::string> composed_;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_INDEX_LOG_H_
