#include "devices/block/extent_allocator.h"

#include <algorithm>

namespace kvraid {

Extents ExtentAllocator::Allocate(uint64_t count) {
  Extents extents;
  for (; count > 0; count -= extents.back().count)
    extents.push_back(AllocateRun(count));
  return extents;
}

Extent ExtentAllocator::AllocateRun(uint64_t count) {
  if (by_count_.empty()) return {};
  auto fit = by_count_.lower_bound({count, 0});
  if (fit == by_count_.end()) --fit;
  const Extent run{fit->second, fit->first};
  const uint64_t taken = std::min(count, run.count);
  Remove(run);
  Insert({run.start + taken, run.count - taken});
  return {run.start, taken};
}

std::vector<Extent> ExtentAllocator::AllocateWithin(Extent range,
                                                    uint64_t least) {
  std::vector<Extent> taken;
  for (uint64_t from = range.start; from < range.end();) {
    auto found = count_by_start_.upper_bound(from);
    if (found != count_by_start_.begin()) {
      if (const auto previous = std::prev(found);
          previous->first + previous->second > from)
        found = previous;
    }
    if (found == count_by_start_.end() || found->first >= range.end()) break;
    const Extent run{found->first, found->second};
    const uint64_t start = std::max(from, run.start);
    from = std::min(run.end(), range.end());
    if (run.count < least) continue;
    Remove(run);
    Insert({run.start, start - run.start});
    Insert({from, run.end() - from});
    taken.push_back({start, from - start});
  }
  return taken;
}

void ExtentAllocator::Free(Extent extent) {
  if (extent.count == 0) return;
  if (const auto next = count_by_start_.find(extent.end());
      next != count_by_start_.end()) {
    extent.count += next->second;
    Remove({next->first, next->second});
  }
  if (auto after = count_by_start_.lower_bound(extent.start);
      after != count_by_start_.begin()) {
    --after;
    if (const Extent previous{after->first, after->second};
        previous.end() == extent.start) {
      extent = {previous.start, previous.count + extent.count};
      Remove(previous);
    }
  }
  Insert(extent);
}

void ExtentAllocator::Insert(Extent extent) {
  if (extent.count == 0) return;
  count_by_start_.emplace(extent.start, extent.count);
  by_count_.emplace(extent.count, extent.start);
  free_blocks_ += extent.count;
}

void ExtentAllocator::Remove(Extent extent) {
  count_by_start_.erase(extent.start);
  by_count_.erase({extent.count, extent.start});
  free_blocks_ -= extent.count;
}

}  // namespace kvraid
