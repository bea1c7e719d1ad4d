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
  uint32_t size = 0;
  uint32_t live = 0;  // Bytes.
  Marks::Slice marks;
  uint16_t live_chunks = GroupCount::kAllChunks;
  uint8_t garbage = 0;    // In percent.
  bool thin : 1 = false;  // Its parity and padding are out of proportion.
  bool follows : 1 =
      false;  // The victim before it is its neighbour in the store.
  bool taken : 1 = false;
};

// The groups of one store that are worth emptying, best first.
//
// A group is the better the more garbage it has, and the longer ago it was
// written: what is still live in an old group is likely to stay so, while a
// young one goes on emptying by itself. Not thread-safe.
class Victims {
 public:
  // Chooses by the counts that the catalog has. `scan` is the one that made
  // them, and gives up its marks. With none, every record must be looked up.
  Victims(const OpLog& op_log, const ArrayOptions& options, InodeId store,
          LivenessScan* scan);

  bool has_marks() const { return has_marks_; }
  const Marks& marks() const { return marks_; }
  // The score of the best victim with at least that much garbage, or 0.
  double BestScore(int garbage);
  // Live bytes in the victims with at least that much.
  uint64_t LiveBytesWith(int garbage) const;
  // Bytes of garbage in those that have not been taken.
  uint64_t garbage_left() const { return garbage_left_; }
  // Whether more than half of them have been taken.
  bool running_out() const { return 2 * taken_ > victims_.size(); }

  // Takes that best victim, with those of its neighbours that are about as
  // good, in order. They have at most `max_live` live bytes, unless there is
  // only one. The first follows none.
  std::vector<Victim> Take(int garbage, uint64_t max_live);

 private:
  // Thin groups count as mostly garbage if they can be joined.
  int GarbageOf(size_t index) const;
  double ScoreOf(size_t index) const;
  // Whether the victims at `index` and before it are neighbours in the store.
  bool AreNeighbours(size_t index) const {
    return index > 0 && index < victims_.size() && victims_[index].follows;
  }

  const bool has_marks_;
  Marks marks_;
  GroupId next_group_ = 0;
  std::vector<Victim> victims_;    // In the order of their addresses.
  std::vector<uint32_t> order_;    // Their indexes, best first.
  std::map<int, size_t> cursors_;  // Into `order_`, by the garbage asked for.
  size_t taken_ = 0;
  uint64_t garbage_left_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_VICTIMS_H_
