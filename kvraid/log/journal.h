// The journal is a run of groups with consecutive sequence numbers, which start
// at 0 in each epoch. An entry is one or more of them, and holds
//
//   version u8 | kind u8 | the LSN it reaches u64 |
//   size of the ops u64 | ops

#ifndef KVRAID_KVRAID_LOG_JOURNAL_H_
#define KVRAID_KVRAID_LOG_JOURNAL_H_

#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "kvraid/groups/group_store.h"
#include "kvraid/log/op.h"

namespace kvraid {

struct JournalEntry {
  enum class Kind : uint8_t {
    kOps = 0,
    // Only in version 1: a whole checkpoint, in place of the ops before it.
    kWholeCheckpoint = 1,
    // A checkpoint is written in parts, with the commits that follow its LSN
    // between them, so that no commit waits for all of it.
    kCheckpointPart = 2,
    kCheckpointEnd = 3,
  };

  // Incomplete if `bytes` are only the start of an entry. `ops` points into
  // them.
  static Status Parse(std::string_view bytes, JournalEntry* entry);
  std::string Encode() const;

  Kind kind = Kind::kOps;
  Lsn lsn = 0;
  std::string_view ops;
};

// What a replay found after the last entry that it could read.
struct JournalEnd {
  enum class Kind {
    kEnd,       // Nothing.
    kCutShort,  // An entry that was never completed, and so never counted on.
    // An entry that a crash may have torn, or that may be whole on devices that
    // do not answer.
    kInDoubt,
    kGap,  // An entry that was complete, since later ones were begun.
  };

  Kind kind = Kind::kEnd;
  Status reason;  // Why that entry cannot be read.
};

// The durable part of the log. An entry is written only when the one before it
// is durable, so only the last can be incomplete. Not thread-safe.
class Journal {
 public:
  explicit Journal(const GroupStore& store) : store_(store) {}

  // Visits the entries from `root` to the last that can be read.
  Status Replay(JournalRoot root,
                const std::function<Status(const JournalEntry&)>& visit,
                JournalEnd* end);

  // The chunks that members lacked of the last entry that was replayed.
  std::vector<GroupImage> TakeMissingChunks() {
    return std::exchange(missing_chunks_, {});
  }

  void StartEpoch(uint32_t epoch) { next_ = {epoch, 0}; }
  // The entries from now on are rotated over `slots`.
  void UseSlots(const SlotSet& slots) { next_.slots = slots; }
  // Where the next entry goes.
  JournalRoot next() const { return next_; }
  // The entry is durable when this returns. A small one takes one round of
  // writes, to only 1 + parity devices.
  Status Append(const JournalEntry& entry);

  // The bytes that entries of ops have taken up on a device so far, at most.
  uint64_t footprint() const { return footprint_; }
  // Forgets the entries before `root`, and returns their groups to be deleted.
  std::vector<Group> TrimTo(JournalRoot root);

 private:
  const GroupStore& store_;
  JournalRoot next_;
  std::vector<Group> parts_;
  std::vector<GroupImage> missing_chunks_;
  uint64_t footprint_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_JOURNAL_H_
