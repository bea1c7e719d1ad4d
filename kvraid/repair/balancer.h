#ifndef KVRAID_KVRAID_REPAIR_BALANCER_H_
#define KVRAID_KVRAID_REPAIR_BALANCER_H_

#include <optional>
#include <span>
#include <vector>

#include "kvraid/log/committer.h"

namespace kvraid {

// Moves chunks off the slots that are leaving, and from full slots to emptier
// ones. A chunk keeps its key and its bytes, so nothing above the catalog
// notices, and no parity changes.
//
// A group never has fewer chunks for a move. The copy is durable before the op
// that names it is logged, and the original is deleted once that op is durable.
// A crash leaves at most a copy that nothing refers to. Thread-safe.
class Balancer {
 public:
  Balancer(OpLog& op_log, Committer& committer, const GroupStore& store)
      : op_log_(op_log), committer_(committer), store_(store) {}

  // Moves a few MiB, durably, and frees what they took. `moved` gets the bytes,
  // which are 0 only if no chunk is left that could usefully be moved.
  Status Step(uint64_t* moved);
  // Whether Step() found nothing, and little has changed since.
  bool IsExhausted() const;

  // Whoever holds this finds no move half done, whose copy would look like an
  // orphan.
  Mutex& mutex() KVRAID_LOCKING(lock_returned(mutex_)) { return mutex_; }

 private:
  struct Move {
    Group group;
    int position = 0;
    Group copy;
    bool written = false;
  };
  // What decides whether there can be a move, roughly.
  struct Situation {
    SlotCapacities capacities;
    SlotSet targets;
    uint64_t used = 0;
  };

  // The slots that are whole. A chunk on any other would not count.
  SlotSet Targets() const;
  // Looks at some groups from the cursor on, and begins their moves.
  std::vector<Move> Plan(const SlotSet& targets, GroupPin* pin)
      REQUIRES(mutex_);
  // Writes the copies durably, where their chunks can be had.
  Status Copy(std::span<Move> moves) const;
  // The chunk of each move, from its slot or else from the rest of its group.
  // It is empty if the group is beyond repair, and absent if it may be read
  // later.
  std::vector<std::optional<Buffer>> Fetch(std::span<const Move> moves) const;
  Status End(std::span<const Move> moves, uint64_t* moved);

  OpLog& op_log_;
  Committer& committer_;
  const GroupStore& store_;

  Mutex mutex_;
  GroupId cursor_ GUARDED_BY(mutex_) = 0;  // It goes round and round.
  mutable Mutex exhausted_mutex_;
  std::optional<Situation> exhausted_in_ GUARDED_BY(exhausted_mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_BALANCER_H_
