#ifndef KVRAID_KVRAID_GC_CENSUS_H_
#define KVRAID_KVRAID_GC_CENSUS_H_

#include <span>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// A record that may be live.
struct Candidate {
  PlacedRecord placed;
  bool counted = false;  // It certainly was at the last census.
};

// What a census found of one sealed group. A record in it is valid-alive if the
// mapping points to it, and otherwise invalid-alive: kept only for parity's
// sake. A group with no valid-alive record is empty, and can be released.
struct GroupCount {
  size_t BitOf(const Location& location) const;
  // Adds those of the group's `records`, which are in order, that may have been
  // valid.
  void Select(std::span<const PlacedRecord> records,
              std::vector<Candidate>* candidates) const;

  HeldGroup held;  // With the live bytes that were found.
  // For each stretch of the group, whether a live record starts there.
  std::vector<bool> starts;
  Positions live_chunks;
};

// Counts live bytes by group, from the locations that a scan of the mapping
// yields. That finds every way for a record to die, at no cost to writes.
class Census {
 public:
  explicit Census(const std::vector<HeldGroup>& groups);

  void Count(const Location& location);
  std::vector<GroupCount> Take();

 private:
  void CountPending();
  // The index of the first group with that id or a higher one.
  size_t IndexOf(GroupId id) const;

  std::vector<GroupId> ids_;
  // The range of the ids is cut into equal buckets, so that a search, of which
  // there is one for each key, stays within a cache line or two.
  std::vector<uint32_t> bucket_starts_;
  int bucket_bits_ = 0;
  std::vector<GroupCount> counts_;
  // Counted many at a time, so that their cache misses overlap.
  std::vector<Location> pending_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_CENSUS_H_
