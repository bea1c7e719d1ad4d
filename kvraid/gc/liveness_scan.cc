#include "kvraid/gc/liveness_scan.h"

#include <algorithm>
#include <utility>

#include "devices/base/huge_pages.h"
#include "devices/base/mix.h"
#include "devices/base/prefetch.h"
#include "devices/base/random_id.h"

namespace kvraid {
namespace {

// The memory for marks. All stores share the first amount in proportion to
// their groups, and each group adds the second.
constexpr uint64_t kBytesOfMarks = 32 << 20;
constexpr uint64_t kBytesOfMarksPerGroup = 32;
// With these sizes of filter, about 0.03% and 1% of dead records pass for live.
constexpr uint64_t kMostBitsPerRecord = 32;
constexpr uint64_t kLeastBitsPerRecord = 12;
// In bytes. It sizes the filter of a group that has never been counted.
constexpr uint32_t kGuessedRecordSize = 512;

// Whether `id` is in one of `runs`, which maps each run's first id to its end.
bool IsAmong(const std::map<GroupId, GroupId>& runs, GroupId id) {
  const auto next = runs.upper_bound(id);
  return next != runs.begin() && id < std::prev(next)->second;
}

}  // namespace

Marks::Marks() : salt_(RandomId()) {}

Marks::Slice Marks::Allot(uint32_t words) {
  if (words > UINT32_MAX - allotted_) return {};
  return {std::exchange(allotted_, allotted_ + words), words};
}

void Marks::Allocate() {
  words_.reserve(allotted_);
  AdviseHugePages(words_.data(), allotted_ * sizeof(uint64_t));
  words_.assign(allotted_, 0);
}

bool Marks::Add(Slice slice, Address address) {
  const auto [word, bits] = BitsOf(slice, address);
  return (~std::exchange(words_[word], words_[word] | bits) & bits) != 0;
}

void Marks::PrefetchMark(Slice slice, Address address) const {
  Prefetch(words_.data() + BitsOf(slice, address).first);
}

bool Marks::MayHold(Slice slice, Address address) const {
  if (slice.words == 0) return true;
  const auto [word, bits] = BitsOf(slice, address);
  return (~words_[word] & bits) == 0;
}

std::pair<size_t, uint64_t> Marks::BitsOf(Slice slice, Address address) const {
  const uint64_t hash = Mix(Mix(address.group ^ salt_) + address.position);
  uint64_t bits = 0;
  for (int shift = 0; shift < 30; shift += 6)
    bits |= uint64_t{1} << (hash >> shift) % 64;
  return {slice.start + ((hash >> 32) * slice.words >> 32), bits};
}

LivenessScan::LivenessScan(OpLog& op_log, InodeId store,
                           std::function<bool()> go_on)
    : go_on_(std::move(go_on)) {
  std::optional<Catalog> catalog;
  std::map<GroupId, GroupId> being_written;
  {
    MutexLock lock(op_log.mutex());
    catalog = op_log.catalog();
    being_written = op_log.GroupsBeingWritten();
  }
  if (!catalog->stores().contains(store)) return;
  const std::map<GroupId, GroupHealth> damaged = catalog->DamagedGroups();
  counts_.reserve(catalog->Find(store)->store_groups.size());
  ForEachGroup(*catalog, store, {}, [&](const ValueGroup& value_group) {
    if (IsAmong(being_written, value_group.id())) return true;
    const uint32_t size = value_group.group.shape.size;
    counts_.push_back(
        {.id = value_group.id(),
         .first_group = value_group.first.group,
         .first_position = value_group.first.position,
         .more_groups = static_cast<uint32_t>(std::min<uint64_t>(
             value_group.last().group - value_group.first.group, UINT32_MAX)),
         .size = size,
         .live = size - value_group.garbage,
         .records = value_group.records != 0
                        ? value_group.records
                        : (size - value_group.garbage) / kGuessedRecordSize + 1,
         .packed = value_group.packed(),
         .moved = value_group.moved()});
    if (value_group.moved() && damaged.contains(value_group.id()))
      damaged_[value_group.id()] = value_group;
    return true;
  });
  AllotMarks(counts_.size() *
             (kBytesOfMarksPerGroup +
              kBytesOfMarks / (catalog->groups().entries().size() + 1)));
  for (GroupCount& count : counts_) count.live = count.records = 0;
  IndexGroups();
}

void LivenessScan::AllotMarks(uint64_t bytes) {
  std::vector<uint32_t> order;
  uint64_t records = 1;
  for (uint32_t i = 0; i < counts_.size(); ++i) {
    if (!counts_[i].packed) continue;
    order.push_back(i);
    records += counts_[i].records;
  }
  const uint64_t bits =
      std::clamp(8 * bytes / records, kLeastBitsPerRecord, kMostBitsPerRecord);
  if (records * bits > 8 * bytes) {
    // There is not enough for all, so the groups with the least live data come
    // first. A group that gets no filter is counted all the same, and may come
    // first next time.
    std::ranges::sort(order, {}, [this](uint32_t i) {
      return std::pair(uint64_t{counts_[i].live} * 16 / counts_[i].size,
                       counts_[i].id);
    });
  }
  int64_t words_left = bytes / sizeof(uint64_t) + counts_.size();
  for (const uint32_t i : order) {
    if (words_left <= 0) break;
    counts_[i].marks = marks_.Allot(DivideUp(counts_[i].records * bits, 64));
    words_left -= counts_[i].marks.words;
  }
  marks_.Allocate();
}

void LivenessScan::IndexGroups() {
  if (counts_.empty()) return;
  const GroupId least = counts_.front().first_group;
  while ((counts_.back().first_group - least) >> bucket_bits_ >= counts_.size())
    ++bucket_bits_;
  for (size_t i = 0; i < counts_.size(); ++i)
    bucket_starts_.resize(
        ((counts_[i].first_group - least) >> bucket_bits_) + 1, i);
  bucket_starts_.push_back(counts_.size());
}

size_t LivenessScan::IndexOf(Address address) const {
  if (counts_.empty() || address < counts_.front().first())
    return counts_.size();
  const size_t bucket = std::min<uint64_t>(
      (address.group - counts_.front().first_group) >> bucket_bits_,
      bucket_starts_.size() - 2);
  const auto next = std::partition_point(
      counts_.begin() + bucket_starts_[bucket],
      counts_.begin() + bucket_starts_[bucket + 1],
      [address](const GroupCount& count) { return count.first() <= address; });
  const GroupCount& count = next[-1];
  const bool within = std::min<uint64_t>(address.group - count.first_group,
                                         UINT32_MAX) <= count.more_groups;
  return within ? &count - counts_.data() : counts_.size();
}

void LivenessScan::BeginHolder(std::string what,
                               std::optional<Deadline> since) {
  CountPending();
  holders_.push_back({std::move(what), since});
}

void LivenessScan::MarkApproximate() {
  CountPending();
  approximate_ = true;
}

bool LivenessScan::Count(const Location& location) {
  constexpr size_t kAtOnce = 1024;
  pending_.push_back(location);
  if (location.dictionary)
    pending_.push_back(Location::Of(location.dictionary));
  if (pending_.size() < kAtOnce) return true;
  CountPending();
  return GoesOn();
}

void LivenessScan::CountPending() {
  std::vector<size_t> indexes(pending_.size());
  for (size_t i = 0; i < pending_.size(); ++i)
    indexes[i] = IndexOf(pending_[i].address());
  for (size_t i = 0; i < pending_.size(); ++i) {
    if (indexes[i] < counts_.size())
      marks_.PrefetchMark(counts_[indexes[i]].marks, pending_[i].address());
  }
  for (size_t i = 0; i < pending_.size(); ++i) {
    if (indexes[i] == counts_.size()) continue;
    if (GroupCount& count = counts_[indexes[i]]; count.packed) {
      CountPacked(count, pending_[i]);
    } else {
      CountSplit(indexes[i], pending_[i]);
    }
  }
  pending_.clear();
}

void LivenessScan::CountPacked(GroupCount& count, const Location& location) {
  if (!count.moved) {
    count.live_chunks |= 1U << location.chunk;
  } else if (const auto damaged = damaged_.find(count.id);
             damaged == damaged_.end()) {
    count.live_chunks = GroupCount::kAllChunks;
  } else if (const std::optional<Window> window =
                 damaged->second.WindowOf(location)) {
    count.live_chunks |= 1U << window->chunk;
  }
  const bool is_new = count.marks.words > 0
                          ? marks_.Add(count.marks, location.address())
                          : count.records == 0;
  // Within the first state no location comes twice, so one that seems to be
  // marked already is a false positive, and counts. Later it is more likely a
  // record that has been counted.
  if (!is_new && (holders_.size() > 1 || approximate_)) return;
  const uint64_t bytes =
      std::min<uint64_t>(location.size + (count.moved ? kUsualTagSize : 0),
                         count.size - count.live);
  count.live += bytes;
  ++count.records;
  holders_.back().bytes += bytes;
}

void LivenessScan::CountSplit(size_t index, const Location& location) {
  if (counts_[index].first() != location.address()) return;
  for (uint32_t left = location.size;; ++index) {
    GroupCount& count = counts_[index];
    holders_.back().bytes += count.size - std::exchange(count.live, count.size);
    count.records = 1;
    left -= std::min(left, count.size);
    if (left == 0 || index + 1 == counts_.size() || counts_[index + 1].packed ||
        !Continues(count.first(), counts_[index + 1].first())) {
      return;
    }
  }
}

}  // namespace kvraid
