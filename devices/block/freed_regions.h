// Remembers roughly where blocks have been freed since they were last
// discarded, so that a discard need not go over the whole device. It takes one
// bit for each region of 1 MiB, whether or not anything is ever discarded.

#ifndef KVRAID_DEVICES_BLOCK_FREED_REGIONS_H_
#define KVRAID_DEVICES_BLOCK_FREED_REGIONS_H_

#include <algorithm>
#include <cstdint>
#include <vector>

#include "devices/block/extent_allocator.h"

namespace kvraid {

// Not thread-safe.
class FreedRegions {
 public:
  // Marks every region that `extent` touches.
  void Add(Extent extent) {
    if (extent.count == 0) return;
    const uint64_t end = (extent.end() - 1) / kRegionBlocks + 1;
    if (freed_.size() < end) freed_.resize(end);
    for (uint64_t region = extent.start / kRegionBlocks; region < end;
         ++region) {
      if (!freed_[region]) ++count_;
      freed_[region] = true;
    }
  }

  // Unmarks the next run of marked regions, and returns its blocks. The run has
  // at most `most` blocks, but one region at least. It is empty if no region is
  // marked.
  Extent Take(uint64_t most) {
    if (count_ == 0) return {};
    while (next_ == freed_.size() || !freed_[next_])
      next_ = next_ == freed_.size() ? 0 : next_ + 1;
    Extent run{next_ * kRegionBlocks, 0};
    do {
      freed_[next_++] = false;
      --count_;
      run.count += kRegionBlocks;
    } while (next_ < freed_.size() && freed_[next_] &&
             run.count + kRegionBlocks <= most);
    return run;
  }

 private:
  static constexpr uint64_t kRegionBlocks = 256;

  std::vector<bool> freed_;
  uint64_t count_ = 0;  // The number of marked regions.
  uint64_t next_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_FREED_REGIONS_H_
