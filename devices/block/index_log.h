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

// Keeps an ObjectTable on the medium, as a circular log of pages. Each append
// carries the keys that changed, and fills three times that room by restating
// the table slot by slot. When such a sweep has been through the table, the
// pages before it are free. So the log stays a small multiple of the table,
// with no pause to write a snapshot, and no page is written twice.
//
// Not thread-safe.
class IndexLog {
 public:
  // The most bytes of changed entries that one append takes.
  static constexpr size_t kMaxChangeBytes = 32 << 10;

  IndexLog(Medium& medium, const Superblock& superblock)
      : medium_(medium), superblock_(superblock) {}

  // The most bytes that the entries of the table may add up to.
  uint64_t max_table_bytes() const;

  enum class Source {
    kConfirmedPage,
    kUnconfirmedPage,  // Its objects may not have reached the medium.
    kTrailer,          // The same, and no page may have the entry yet.
  };
  // Visits the entries in order, some at a time, and perhaps all of them again.
  // A damaged page is skipped: its entries are lost unless a sweep restated
  // them. `whole` tells that none can have been.
  Status Replay(
      const std::function<void(std::span<const IndexEntry>, Source)>& visit,
      bool* whole);

  // An append: Compose(), then Write(), a sync of the medium, and Confirm().
  // `changes` has every note of the lane before, and `sync_area` may be used
  // from Confirm() until the next Compose().
  Status Compose(const std::vector<IndexEntry>& changes,
                 const ObjectTable& table, uint64_t table_bytes);
  // Instead of Compose(): an append that only restates, as much as one can.
  Status ComposeSweep(const ObjectTable& table) {
    return ComposeWithin(kWindow / 2 * IndexPage::kCapacity, {}, table);
  }
  void Write(const SyncArea& sync_area, TransferSet& transfers) const;
  void Confirm();

  uint64_t head() const { return head_; }
  uint64_t tail() const { return tail_; }
  // Whether the last append brought a sweep to the end of the table.
  bool sweep_ended() const { return sweep_ended_; }
  // Pages from tail to head that cannot be read. A crash leaves some too.
  uint32_t CountMissingPages();

 private:
  // The most pages in one append, and so the longest gap that a crash leaves.
  static constexpr uint64_t kWindow = 64;

  // Reads the places of the pages `numbers`, and visits the pages found there.
  Status ReadPages(const std::vector<uint64_t>& numbers,
                   const std::function<Status(const IndexPage&)>& visit);
  // Visits the pages from `first` to the head that are whole.
  Status ReadPagesFrom(uint64_t first,
                       const std::function<Status(const IndexPage&)>& visit);
  // Restates the table in what `changes` leave of `room` bytes.
  Status ComposeWithin(size_t room, const std::vector<IndexEntry>& changes,
                       const ObjectTable& table);
  Status FindHead();
  // Pages that have the whole of the last sweep to have ended, or else none, at
  // the tail.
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
  uint32_t sweep_slot_ = 0;
  bool sweep_ended_ = true;
  std::vector<std::string> composed_;  // The entries of each page.
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_INDEX_LOG_H_
