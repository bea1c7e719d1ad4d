#include "kvraid/gc/census.h"

#include <algorithm>

namespace kvraid {

size_t GroupCount::BitOf(const Location& location) const {
  const GroupShape& shape = held.group.shape;
  const uint64_t offset =
      uint64_t{location.chunk} * shape.width + location.offset;
  return offset * starts.size() / (uint64_t{shape.chunks} * shape.width) %
         starts.size();
}

void GroupCount::Select(std::span<const PlacedRecord> records,
                        std::vector<Candidate>* candidates) const {
  while (!records.empty()) {
    const size_t bit = BitOf(records.front().location);
    size_t sharing = 1;
    while (sharing < records.size() && BitOf(records[sharing].location) == bit)
      ++sharing;
    for (size_t i = 0; starts[bit] && i < sharing; ++i) {
      candidates->push_back({records[i], /*counted=*/sharing == 1});
    }
    records = records.subspan(sharing);
  }
}

Census::Census(const std::vector<HeldGroup>& groups) {
  // The shorter a stretch, the fewer records share one and have to be looked
  // up.
  constexpr size_t kBitsInAll = size_t{32} << 23;
  const size_t stretches =
      std::clamp<size_t>(kBitsInAll / (groups.size() + 1), 256, 2048);
  ids_.reserve(groups.size());
  counts_.reserve(groups.size());
  for (const HeldGroup& held : groups) {
    ids_.push_back(held.id());
    counts_.push_back(
        {{held.group, 0, held.shared}, std::vector<bool>(stretches)});
  }
  if (ids_.empty()) return;
  while ((ids_.back() - ids_.front()) >> bucket_bits_ >= ids_.size()) {
    ++bucket_bits_;
  }
  for (size_t i = 0; i < ids_.size(); ++i) {
    bucket_starts_.resize(((ids_[i] - ids_.front()) >> bucket_bits_) + 1, i);
  }
  bucket_starts_.push_back(ids_.size());
}

size_t Census::IndexOf(GroupId id) const {
  if (ids_.empty() || id > ids_.back()) return ids_.size();
  if (id < ids_.front()) return 0;
  const size_t bucket = (id - ids_.front()) >> bucket_bits_;
  return std::lower_bound(ids_.begin() + bucket_starts_[bucket],
                          ids_.begin() + bucket_starts_[bucket + 1], id) -
         ids_.begin();
}

void Census::Count(const Location& location) {
  constexpr size_t kAtOnce = 1024;
  pending_.push_back(location);
  if (pending_.size() == kAtOnce) CountPending();
}

std::vector<GroupCount> Census::Take() {
  CountPending();
  return std::move(counts_);
}

void Census::CountPending() {
  std::vector<size_t> indexes(pending_.size());
  for (size_t i = 0; i < pending_.size(); ++i)
    indexes[i] = IndexOf(pending_[i].group);
  for (size_t i = 0; i < pending_.size(); ++i) {
    const Location& location = pending_[i];
    // A split record's groups are sealed in order, so those counted come first.
    uint32_t left = location.size;
    size_t index = indexes[i];
    for (GroupId id = location.group;
         left > 0 && index < ids_.size() && ids_[index] == id; ++id, ++index) {
      GroupCount& count = counts_[index];
      const uint32_t part = std::min(left, count.held.group.shape.size);
      count.held.live += part;
      count.starts[count.BitOf(location)] = true;
      count.live_chunks.set(location.chunk);
      left -= part;
    }
  }
  pending_.clear();
}

}  // namespace kvraid
