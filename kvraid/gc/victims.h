// Chooses which groups of one store the collector empties, and in what order.
//
// A group ranks higher the more garbage it has, and the longer ago it was
// written: what is still live in an old group is likely to stay so, while a
// young one goes on emptying by itself. Neighbouring groups are taken together,
// so that their survivors can share new groups.

#ifndef KVRAID_KVRAID_GC_VICTIMS_H_
#define KVRAID_KVRAID_GC_VICTIMS_H_

#include <map>
#include <vector>

#include "kvraid/gc/liveness_scan.h"

namespace kvraid {

// A packed group that may be worth emptying.
struct Victim {
  Address first() const { return {first_group, first_position}; }

  GroupId id = 0;
  GroupId first_group = 0;
  uint32_t first_position = 0;
  uint32_t size = 0;  // Bytes of data.
  uint32_t live = 0;  // Bytes of live records.
  Marks::Slice marks;
  // Has a bit set for each chunk that may have a live record.
  uint16_t live_chunks = GroupCount::kAllChunks;
  uint8_t garbage = 0;  // In percent.
  // Whether it has so little data that its parity and padding are out of
  // proportion.
  bool thin : 1 = false;
  // Whether the victim before it is its neighbour in the store.
  bool follows : 1 = false;
  bool taken : 1 = false;  // Whether Take() has returned it.
};

// The groups of one store that are worth emptying, best first. Each `garbage`
// parameter is a percentage of a group's size. Not thread-safe.
class Victims {
 public:
  // Chooses by the counts in the catalog. `scan` is the scan that made those
  // counts, and its marks are moved out of it. If it is null there are no
  // marks, and every record must be looked up.
  Victims(const OpLog& op_log, const ArrayOptions& options, InodeId store,
          LivenessScan* scan);

  bool has_marks() const { return has_marks_; }
  const Marks& marks() const { return marks_; }
  // Returns the score of the best victim that is not yet taken and has at least
  // `garbage`, or 0 if there is none.
  double BestScore(int garbage);
  // Returns the live bytes of all victims that are not yet taken and have at
  // least `garbage`.
  uint64_t LiveBytesWith(int garbage) const;
  // Returns the bytes of garbage in the victims that are not yet taken.
  uint64_t garbage_left() const { return garbage_left_; }
  // Whether more than half of the victims have been taken.
  bool running_out() const { return 2 * taken_ > victims_.size(); }

  // Takes the best victim with at least `garbage`, and those of its neighbours
  // that are about as good, and returns them in the order of their addresses.
  // They have at most `max_live` live bytes, unless there is only one. The
  // first has `follows` cleared, so runs can be concatenated and still be told
  // apart.
  std::vector<Victim> Take(int garbage, uint64_t max_live);

 private:
  // Returns a victim's percentage of garbage. A thin group counts as mostly
  // garbage if it has a neighbour to be joined with.
  int GarbageOf(size_t index) const;
  double ScoreOf(size_t index) const;
  // Whether the victims at `index` - 1 and `index` are neighbours in the store.
  bool AreNeighbours(size_t index) const {
    return index > 0 && index < victims_.size() && victims_[index].follows;
  }

  const bool has_marks_;
  Marks marks_;
  GroupId next_group_ = 0;
  std::vector<Victim> victims_;  // In the order of their addresses.
  std::vector<uint32_t> order_;  // Their indexes, best first.
  // For each percentage asked for, how far `order_` has been searched.
  std::map<int, size_t> cursors_;
  size_t taken_ = 0;
  uint64_t garbage_left_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_VICTIMS_H_
