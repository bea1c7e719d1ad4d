// Moves chunks off the slots that are leaving, and from full slots to emptier
// ones. A chunk keeps its key and its bytes, so nothing above the catalog
// notices, and no parity changes.
//
// A move never reduces a group's redundancy. The copy is durable before the op
// that names it is logged, and the original is deleted once that op is durable.
// A crash leaves at most an orphan: a copy that nothing refers to.

#ifndef KVRAID_KVRAID_REPAIR_BALANCER_H_
#define KVRAID_KVRAID_REPAIR_BALANCER_H_

#include <optional>
#include <span>
#include <vector>

#include "kvraid/log/committer.h"

namespace kvraid {

// Thread-safe.
class Balancer {
 public:
  Balancer(OpLog& op_log, Committer& committer, const GroupStore& store)
      : op_log_(op_log), committer_(committer), store_(store) {}

  // Moves a few MiB of chunks durably, and deletes the originals. Sets `moved`
  // to the bytes moved. On success that is 0 only if no chunk is left that
  // could usefully be moved.
  Status Step(uint64_t* moved);
  // Whether a Step() found nothing to move, and the array has changed little
  // since.
  bool IsExhausted() const;

  // Step() holds this mutex throughout. A sweep for orphans must hold it too,
  // or it would take the copy of an unfinished move for an orphan.
  Mutex& mutex() KVRAID_LOCKING(lock_returned(mutex_)) { return mutex_; }

 private:
  struct Move {
    Group group;
    int position = 0;
    Group copy;            // The chunk on its new slot: see Group::ChunkOn().
    bool written = false;  // Whether the copy may replace the original.
  };
  // The state that roughly decides whether any move is possible.
  struct Situation {
    SlotCapacities capacities;
    SlotSet targets;
    uint64_t used = 0;
  };

  // Returns the slots that are whole. Only those may receive chunks, since a
  // chunk on any other would not count towards its group's redundancy.
  SlotSet Targets() const;
  // Chooses moves among the next groups from `cursor_` on, and begins them in
  // the op log. `pin` keeps those groups from being deleted while they are
  // read.
  std::vector<Move> Plan(const SlotSet& targets, GroupPin* pin)
      REQUIRES(mutex_);
  // Writes the copies durably, for those `moves` whose chunks can be read or
  // reconstructed, and sets `written`.
  Status Copy(std::span<Move> moves) const;
  // Returns the chunk of each move, read from its slot or else reconstructed
  // from the rest of its group. The buffer is empty if the group is beyond
  // repair, and is nullopt if the chunk may become readable later.
  std::vector<std::optional<Buffer>> Fetch(std::span<const Move> moves) const;
  // Logs the moves that were written, abandons the others, and waits until the
  // deletions are done. Adds the bytes moved to `moved`.
  Status End(std::span<const Move> moves, uint64_t* moved);

  OpLog& op_log_;
  Committer& committer_;
  const GroupStore& store_;

  Mutex mutex_;
  // The next group to examine. It wraps around to 0 after the last.
  GroupId cursor_ GUARDED_BY(mutex_) = 0;
  mutable Mutex exhausted_mutex_;
  // The situation in which Step() last found nothing to move.
  std::optional<Situation> exhausted_in_ GUARDED_BY(exhausted_mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_BALANCER_H_
