// Keeps track of a block device's free blocks, and allocates them by best fit.
// It is only in memory: recovery rebuilds it from the index.

#ifndef KVRAID_DEVICES_BLOCK_EXTENT_ALLOCATOR_H_
#define KVRAID_DEVICES_BLOCK_EXTENT_ALLOCATOR_H_

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/inlined_vector.h>

#include <cstdint>
#include <utility>
#include <vector>

namespace kvraid {

// A run of blocks.
struct Extent {
  uint64_t start = 0;
  uint64_t count = 0;

  uint64_t end() const { return start + count; }
  bool Contains(Extent other) const {
    return other.start >= start && other.start < end() &&
           other.count <= end() - other.start;
  }
  bool operator==(const Extent&) const = default;
};

// The extents of one object. There is nearly always just one.
using Extents = absl::InlinedVector<Extent, 1>;

// Not thread-safe.
class ExtentAllocator {
 public:
  uint64_t free_blocks() const { return free_blocks_; }

  // Takes `count` blocks from the smallest run that has them, or failing that
  // from the largest runs, so fragmentation never refuses an object. Requires
  // count <= free_blocks().
  Extents Allocate(uint64_t count);
  // Takes `count` blocks in one run, or else the longest run that there is,
  // which is empty if nothing is free.
  Extent AllocateRun(uint64_t count);
  // Takes the free blocks within `range`, but skips free runs of fewer than
  // `least` blocks. A longer run that the range cuts may yield fewer.
  std::vector<Extent> AllocateWithin(Extent range, uint64_t least);
  void Free(Extent extent);

 private:
  void Insert(Extent extent);
  void Remove(Extent extent);

  absl::btree_map<uint64_t, uint64_t> count_by_start_;
  absl::btree_set<std::pair<uint64_t, uint64_t>> by_count_;  // Count, start.
  uint64_t free_blocks_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_EXTENT_ALLOCATOR_H_
