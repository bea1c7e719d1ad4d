// The journal is the durable part of the op log. An entry is written only when
// the one before it is durable, so only the last can be incomplete. committer.h
// says when entries are written, and recovery.h how they are read back.
//
// The journal is a run of parity groups, whose sequence numbers are consecutive
// and start at 0 in each epoch. An entry takes one or more whole groups.

#ifndef KVRAID_KVRAID_LOG_JOURNAL_H_
#define KVRAID_KVRAID_LOG_JOURNAL_H_

#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "kvraid/groups/group_store.h"
#include "kvraid/log/op.h"

namespace kvraid {

// An entry is stored as
//
//   version u8 | kind u8 | the LSN it reaches u64 | size of the ops u64 | ops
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

  // Parses the entry at the start of `bytes`, into which its `ops` will point.
  // Returns Incomplete if `bytes` have only the start of an entry.
  static Status Parse(std::string_view bytes, JournalEntry* entry);
  std::string Encode() const;

  Kind kind = Kind::kOps;
  Lsn lsn = 0;  // The end of the commit's range, or the checkpoint's LSN.
  std::string_view ops;
};

// What a replay found after the last entry that it could read. recovery.h
// explains what an open does in each case.
struct JournalEnd {
  enum class Kind {
    // No trace of another entry.
    kEnd,
    // An entry that was never completed, or that no device could complete.
    kCutShort,
    // An entry that a crash may have torn, or that may be whole on devices that
    // do not answer.
    kInDoubt,
    // An entry that was once complete, since later ones were begun.
    kGap,
  };

  Kind kind = Kind::kEnd;
  Status reason;  // Why that entry cannot be read.
};

// Not thread-safe.
class Journal {
 public:
  explicit Journal(const GroupStore& store) : store_(store) {}

  // Visits the entries from `root` to the last that can be read, and sets `end`
  // to what follows them. An entry that cannot be read is not an error here.
  Status Replay(JournalRoot root,
                const std::function<Status(const JournalEntry&)>& visit,
                JournalEnd* end);

  // Returns, re-encoded, the chunks of the last replayed entry that members in
  // use lacked or had damaged.
  std::vector<GroupImage> TakeMissingChunks() {
    return std::exchange(missing_chunks_, {});
  }

  void StartEpoch(uint32_t epoch) { next_ = {epoch, 0}; }
  // Rotates the entries from now on over `slots`.
  void UseSlots(const SlotSet& slots) { next_.slots = slots; }
  // Returns where the next entry will go.
  JournalRoot next() const { return next_; }
  // Writes an entry, which is durable when this returns. A small one takes one
  // batch of writes, to only 1 + `parity` devices.
  Status Append(const JournalEntry& entry);

  // Returns at most how many bytes of any one device have been taken by the
  // entries of ops appended so far. Checkpoints and trimming do not change it.
  uint64_t footprint() const { return footprint_; }
  // Forgets the entries before `root`, and returns their groups to be deleted.
  std::vector<Group> TrimTo(JournalRoot root);

 private:
  const GroupStore& store_;
  JournalRoot next_;
  std::vector<Group> parts_;  // The journal's groups, oldest first.
  std::vector<GroupImage> missing_chunks_;
  uint64_t footprint_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_JOURNAL_H_
