// Finds room on the array for one database's writes, before the tree sees them.
// A write that does not fit is refused here, and has no effect.
//
// The tree must never be the one to run out of space, since RocksDB would then
// stop. So each write is charged for its WAL record, and has room set aside for
// its flush. That room is "promised" (see OpLog::Promise()), and is recomputed
// after each flush.

#ifndef KVRAID_MAPPING_WRITE_ADMISSION_H_
#define KVRAID_MAPPING_WRITE_ADMISSION_H_

#include <atomic>
#include <span>

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// Thread-safe.
class Admission {
 public:
  Admission(Tree& tree, Values& values)
      : tree_(tree), values_(values), mount_(values.directory().mount.get()) {}
  Admission(const Admission&) = delete;
  Admission& operator=(const Admission&) = delete;
  ~Admission() { Promise(0); }

  // Call it once the tree is open, if the database writes to an array.
  void Start();
  // Recomputes the room that is set aside, from what the memtables hold. Call
  // it after each flush.
  void Recount();

  // Finds room for the WAL record and the flush of `edits`. If there is none it
  // waits for the collector, or without `may_wait` returns Incomplete. Returns
  // NoSpace if no room can be made. `pin` holds the room for the WAL record, so
  // keep it until the tree has taken the write.
  Status Admit(std::span<const Edit> edits, bool may_wait, GroupPin* pin);
  // Sets room aside without checking that there is any. It is for a write that
  // cannot be refused, and whose values are stored already.
  void Charge(std::span<const Edit> edits);
  // Waits for room for the values of `edits`, after `attempts` tries to store
  // them have found none. It asks for more each time, and fails as Admit()
  // does.
  Status AwaitRoomForValues(std::span<const Edit> edits, bool may_wait,
                            int attempts);

 private:
  // A flush merges operands with any value that it finds under them in the
  // memtables, and so writes that value again. This bounds the bytes of such
  // values.
  struct Merging {
    uint64_t bytes() const { return std::min(separated, operands * largest); }

    // These cover the column families that have a merge operator, since about
    // their last flush.
    uint64_t separated = 0;  // Bytes of separated values.
    uint64_t largest = 0;    // Bytes of the largest such value.
    uint64_t operands = 0;   // The number of merge operands.
  };

  // Counts a merge or a separated put in `merging_`, and returns the bytes by
  // which that raises the bound.
  uint64_t CountMerging(const Edit& edit);
  Status FindRoom(SpacePriority priority, uint64_t bytes, bool may_wait);
  // Sets the room that is promised to this database to `bytes` in all.
  void Promise(uint64_t bytes);

  Tree& tree_;
  Values& values_;
  Mount* const mount_;  // Null on the host.
  // Bytes that are promised already, and that writes may use up before the
  // array's room is checked again.
  std::atomic<int64_t> allowance_ = 0;
  // Bytes of deletes that are admitted even if there is no room. Otherwise an
  // array that was opened with less than its reserves could not be emptied.
  std::atomic<int64_t> grace_ = 0;
  std::atomic<uint64_t> promised_ = 0;  // In bytes.
  Mutex mutex_;
  Merging merging_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_ADMISSION_H_
