#ifndef KVRAID_MAPPING_WRITE_ADMISSION_H_
#define KVRAID_MAPPING_WRITE_ADMISSION_H_

#include <atomic>
#include <span>

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// Finds room on the array for one database's writes, before the tree sees them.
// A write that does not fit is refused here, with no effect. The tree must
// never be the one to run out of space, since it would stop: so each write is
// charged for its WAL record, and has room set aside for its flush.
// Thread-safe.
class Admission {
 public:
  Admission(Tree& tree, Values& values)
      : tree_(tree), values_(values), mount_(values.directory().mount.get()) {}
  Admission(const Admission&) = delete;
  Admission& operator=(const Admission&) = delete;
  ~Admission() { Promise(0); }

  // Once the tree is open.
  void Start();
  // Call it after each flush.
  void Recount();

  // Keep `pin` until the tree has taken the write.
  Status Admit(std::span<const Edit> edits, bool may_wait, GroupPin* pin);
  // For a write that cannot be refused, and whose values are stored already.
  void Charge(std::span<const Edit> edits);
  // For a write whose values found no room, after that many `attempts`.
  Status AwaitRoomForValues(std::span<const Edit> edits, bool may_wait,
                            int attempts);

 private:
  // A flush merges operands with a value that it finds under them, and so
  // writes that again. This bounds the bytes of such values.
  struct Merging {
    uint64_t bytes() const { return std::min(separated, operands * largest); }

    // Of the families that merge, since about their last flush.
    uint64_t separated = 0;
    uint64_t largest = 0;
    uint64_t operands = 0;
  };

  // Returns what the edit adds to that bound.
  uint64_t CountMerging(const Edit& edit);
  Status FindRoom(SpacePriority priority, uint64_t bytes, bool may_wait);
  void Promise(uint64_t bytes);

  Tree& tree_;
  Values& values_;
  Mount* const mount_;  // Null on the host.
  // Bytes that the tree may take before the array's room is looked at again.
  std::atomic<int64_t> allowance_ = 0;
  // Bytes of deletes that pass whatever the room. An array that was opened with
  // less than its reserves could not be emptied otherwise.
  std::atomic<int64_t> grace_ = 0;
  std::atomic<uint64_t> promised_ = 0;
  Mutex mutex_;
  Merging merging_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_ADMISSION_H_
