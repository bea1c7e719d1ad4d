#include "devices/block/index_log.h"

#include <algorithm>
#include <numeric>
#include <optional>

#include "devices/base/coding.h"

namespace kvraid {
namespace {

constexpr uint64_t kPagesPerRead = 256;
constexpr uint64_t kMaxPagesPerSweep = 1024;
// The bytes allowed for an entry. That many are left free after restating, so
// that the changes do not spill into a new page.
constexpr size_t kUsualEntry = 64;

std::vector<uint64_t> Sequence(uint64_t first, uint64_t count,
                               uint64_t step = 1) {
  std::vector<uint64_t> numbers(count);
  for (uint64_t i = 0; i < count; ++i) numbers[i] = first + i * step;
  return numbers;
}

size_t BytesOf(const std::vector<IndexEntry>& entries) {
  size_t bytes = 0;
  for (const IndexEntry& entry : entries) bytes += entry.EncodedSize();
  return bytes;
}

}  // namespace

uint64_t IndexLog::max_table_bytes() const {
  // The log must hold two sweeps, of which a quarter is changes. The rest of
  // the factor of 3 is for the ends of pages that entries do not fill.
  return (superblock_.log_pages - 2 * kWindow) * IndexPage::kCapacity / 3;
}

Status IndexLog::ReadPages(
    const std::vector<uint64_t>& numbers,
    const std::function<Status(const IndexPage&)>& visit) {
  const Buffer blocks(numbers.size() * kBlockSize);
  KVRAID_RETURN_IF_ERROR(TransferSet::Run(medium_, [&](TransferSet& reads) {
    for (size_t i = 0, next = 0; i < numbers.size(); i = next) {
      const uint64_t block = BlockOf(numbers[i]);
      while (next < numbers.size() &&
             BlockOf(numbers[next]) == block + next - i) {
        ++next;
      }
      reads.Read(block, blocks.Part(i * kBlockSize, (next - i) * kBlockSize));
    }
  }));
  for (size_t i = 0; i < numbers.size(); ++i) {
    IndexPage page;
    Status status =
        IndexPage::Decode(blocks.view().substr(i * kBlockSize, kBlockSize),
                          superblock_.log_id(), &page);
    if (status.IsNotFound()) continue;
    KVRAID_RETURN_IF_ERROR(status);
    if (BlockOf(page.number) == BlockOf(numbers[i]) &&
        page.number - page.tail < superblock_.log_pages) {
      KVRAID_RETURN_IF_ERROR(visit(page));
    }
  }
  return Status::OK();
}

Status IndexLog::ReadPagesFrom(
    uint64_t first, const std::function<Status(const IndexPage&)>& visit) {
  for (; first < head_; first += kPagesPerRead) {
    KVRAID_RETURN_IF_ERROR(
        ReadPages(Sequence(first, std::min(kPagesPerRead, head_ - first)),
                  [&](const IndexPage& page) {
                    // Where a write was lost, a page of an earlier lap remains.
                    return page.number >= first ? visit(page) : Status::OK();
                  }));
  }
  return Status::OK();
}

Status IndexLog::FindHead() {
  const auto keep_newest = [this](const IndexPage& page) {
    if (page.number >= head_) {
      head_ = page.number + 1;
      tail_ = page.tail;
      confirmed_ = page.confirmed;
    }
    return Status::OK();
  };
  // Samples at ever smaller spacing come near the newest page. A scan then
  // finds it, reading far enough ahead to cross any gap that a crash left.
  for (uint64_t span = superblock_.log_pages; span > kWindow;) {
    span = DivideUp(span, kWindow);
    KVRAID_RETURN_IF_ERROR(
        ReadPages(Sequence(head_, kWindow, span), keep_newest));
  }
  for (uint64_t scanned = UINT64_MAX; scanned != head_;) {
    scanned = head_;
    KVRAID_RETURN_IF_ERROR(ReadPages(Sequence(head_, kWindow), keep_newest));
  }
  return Status::OK();
}

// The tail moves only as a sweep ends. So a whole sweep lies between the last
// two pages at which the tail moved.
Status IndexLog::FindLastSweep(Extent* pages) {
  *pages = {tail_, 0};
  uint64_t moves[2] = {};
  for (uint64_t end = head_; uint64_t & move : moves) {
    // A binary search for the first page that has the same tail as page `end` -
    // 1.
    std::optional<uint64_t> last_tail;
    for (move = tail_; move < end;) {
      const uint64_t number =
          last_tail ? std::midpoint(move, end - 1) : end - 1;
      std::optional<uint64_t> tail;
      KVRAID_RETURN_IF_ERROR(ReadPages({number}, [&](const IndexPage& page) {
        if (page.number == number) tail = page.tail;
        return Status::OK();
      }));
      if (!tail) return Status::OK();
      if (!last_tail) last_tail = tail;
      if (tail == last_tail) {
        end = number;
      } else {
        move = number + 1;
      }
    }
  }
  *pages = {moves[1], moves[0] - moves[1]};
  return Status::OK();
}

Status IndexLog::Replay(
    const std::function<void(std::span<const IndexEntry>, Source)>& visit,
    bool* whole) {
  KVRAID_RETURN_IF_ERROR(FindHead());
  // Damage to the newest page makes the log seem to end before it, so the block
  // after the apparent end is checked for the remains of a page.
  const Buffer next(kBlockSize);
  KVRAID_RETURN_IF_ERROR(TransferSet::Run(
      medium_, [&](TransferSet& reads) { reads.Read(BlockOf(head_), next); }));
  Extent sweep;
  KVRAID_RETURN_IF_ERROR(FindLastSweep(&sweep));
  uint64_t found = 0;
  uint64_t found_in_sweep = 0;
  std::vector<IndexEntry> entries;
  const auto replay = [&](const IndexPage& page) {
    ++found;
    found_in_sweep += page.number < sweep.end() ? 1 : 0;
    entries.clear();
    KVRAID_RETURN_IF_ERROR(
        page.ParseEntries(superblock_.object_area(), &entries));
    visit(entries, page.number < confirmed_ ? Source::kConfirmedPage
                                            : Source::kUnconfirmedPage);
    // If the append after this page is confirmed, it has the entries of this
    // page's sync area.
    if (page.sync_area.blocks.count == 0 || page.number + 1 < confirmed_)
      return Status::OK();
    return page.sync_area.ReadTrailers(medium_, superblock_.device_id,
                                       [&](const IndexEntry& entry) {
                                         visit({&entry, 1}, Source::kTrailer);
                                       });
  };
  // The pages before the last whole sweep are needed only if that is damaged.
  uint64_t first = sweep.start;
  KVRAID_RETURN_IF_ERROR(ReadPagesFrom(first, replay));
  if (found_in_sweep < sweep.count && first > tail_) {
    found = 0;
    KVRAID_RETURN_IF_ERROR(ReadPagesFrom(first = tail_, replay));
  }
  *whole = found == head_ - first && !IndexPage::Resembles(next.view(), head_);
  return Status::OK();
}

Status IndexLog::Compose(const std::vector<IndexEntry>& changes,
                         const ObjectTable& table, uint64_t table_bytes) {
  const size_t change_bytes = BytesOf(changes);
  // A small append restates only enough to keep the log short.
  const uint64_t pages_per_sweep =
      std::min<uint64_t>(kMaxPagesPerSweep, superblock_.log_pages / 32);
  const size_t room =
      4 * change_bytes > IndexPage::kCapacity / 2
          ? DivideUp(4 * change_bytes, IndexPage::kCapacity) *
                IndexPage::kCapacity
          : std::min<uint64_t>(IndexPage::kCapacity,
                               4 * change_bytes + 2 * kUsualEntry +
                                   table_bytes / pages_per_sweep);
  return ComposeWithin(room, changes, table);
}

Status IndexLog::ComposeWithin(size_t room,
                               const std::vector<IndexEntry>& changes,
                               const ObjectTable& table) {
  composed_.assign(1, {});
  std::string encoded;
  const auto add = [&](const IndexEntry& entry, size_t max_pages) {
    encoded.clear();
    entry.AppendTo(&encoded);
    if (composed_.back().size() + encoded.size() > IndexPage::kCapacity) {
      if (composed_.size() >= max_pages) return false;
      composed_.emplace_back();
    }
    composed_.back() += encoded;
    return true;
  };

  // The restated entries go first, because a change may be newer than the
  // table's entry for its key.
  const size_t change_bytes = BytesOf(changes);
  if (sweep_ended_) {
    sweep_start_ = head_;
    sweep_slot_ = 0;
  }
  for (; sweep_slot_ < table.slot_count(); ++sweep_slot_) {
    const std::string_view key = table.KeyAt(sweep_slot_);
    if (key.empty()) continue;
    const size_t used =
        (composed_.size() - 1) * IndexPage::kCapacity + composed_.back().size();
    if (used + change_bytes + kUsualEntry > room) break;
    if (!add({key, table.ObjectAt(sweep_slot_)}, kWindow / 2)) break;
  }
  sweep_ended_ = sweep_slot_ == table.slot_count();

  const bool fits = std::ranges::all_of(
      changes, [&](const IndexEntry& entry) { return add(entry, kWindow); });
  if (!fits || head_ + composed_.size() - tail_ > superblock_.log_pages) {
    return Status::NoSpace("the device's index log is full");
  }
  return Status::OK();
}

void IndexLog::Write(const SyncArea& sync_area, TransferSet& transfers) const {
  const Buffer blocks(composed_.size() * kBlockSize);
  for (size_t i = 0; i < composed_.size(); ++i) {
    IndexPage{head_ + i, tail_, confirmed_, composed_[i],
              i + 1 == composed_.size() ? sync_area : SyncArea()}
        .Encode(superblock_.log_id(), blocks.data() + i * kBlockSize);
  }
  const size_t until_wrap =
      (superblock_.log_pages - head_ % superblock_.log_pages) * kBlockSize;
  transfers.Write(BlockOf(head_), blocks.Part(0, until_wrap));
  if (blocks.size() > until_wrap) {
    transfers.Write(superblock_.log_start(), blocks.Part(until_wrap));
  }
}

void IndexLog::Confirm() {
  head_ += composed_.size();
  confirmed_ = head_;
  if (!sweep_ended_) return;
  // While there is room, the previous sweep is kept too, so that a damaged page
  // loses nothing.
  const uint64_t previous = std::max(tail_, previous_sweep_start_);
  const bool roomy = head_ - previous < superblock_.log_pages / 8;
  tail_ = roomy ? previous : sweep_start_;
  previous_sweep_start_ = sweep_start_;
}

uint32_t IndexLog::CountMissingPages() {
  uint64_t missing = head_ - tail_;
  ReadPagesFrom(tail_, [&](const IndexPage&) {
    --missing;
    return Status::OK();
  }).PermitUncheckedError();  // Unread pages count as missing.
  return missing;
}

}  // namespace kvraid
