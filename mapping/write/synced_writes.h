#ifndef KVRAID_MAPPING_WRITE_SYNCED_WRITES_H_
#define KVRAID_MAPPING_WRITE_SYNCED_WRITES_H_

#include <functional>
#include <memory>
#include <span>

#include "devices/base/mutex.h"
#include "mapping/encoding/edits.h"

namespace kvraid {

// Joins concurrent synced writes into one. RocksDB does so too, but starts each
// group as the last one ends, so busy writers fall into two halves that take
// turns. Here a group waits a moment for the writers of the last. Thread-safe.
class SyncedWrites {
 public:
  using WriteAll = std::function<Status(std::span<const Edit>)>;

  explicit SyncedWrites(WriteAll write) : write_(std::move(write)) {}

  // Returns the outcome of a write that had `edits`, in one piece, among
  // others.
  Status Write(std::span<const Edit> edits);

 private:
  struct Group;

  // Returns when the group that is gathering may be written.
  void AwaitTurn() REQUIRES(mutex_);

  const WriteAll write_;
  Mutex mutex_;
  CondVar changed_;  // Only the first writer of `gathering_` waits for it.
  std::shared_ptr<Group> gathering_ GUARDED_BY(mutex_);
  size_t gathered_ GUARDED_BY(mutex_) = 0;
  size_t expected_ GUARDED_BY(mutex_) = 0;
  bool writing_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_SYNCED_WRITES_H_
