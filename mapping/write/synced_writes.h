// Joins concurrent synced writes into one, so that they share a commit. RocksDB
// groups writes too, but starts each write group as soon as the last one ends,
// so busy writers fall into two halves that alternate. Here a write group waits
// a moment for the writers of the last one to come back.

#ifndef KVRAID_MAPPING_WRITE_SYNCED_WRITES_H_
#define KVRAID_MAPPING_WRITE_SYNCED_WRITES_H_

#include <functional>
#include <memory>
#include <span>

#include "devices/base/mutex.h"
#include "mapping/encoding/edits.h"

namespace kvraid {

// Thread-safe.
class SyncedWrites {
 public:
  // Writes the edits of a whole write group, as one synced batch.
  using WriteAll = std::function<Status(std::span<const Edit>)>;

  explicit SyncedWrites(WriteAll write) : write_(std::move(write)) {}

  // Adds `edits` to a write group, where they stay together and in order. Waits
  // until the group has been written, and returns the status of that write.
  Status Write(std::span<const Edit> edits);

 private:
  struct WriteGroup;

  // Waits until `gathering_` may be written: the previous group is done, and
  // either the expected writers have joined or no more are arriving.
  void AwaitWriters() REQUIRES(mutex_);

  const WriteAll write_;
  Mutex mutex_;
  // Only the first writer of `gathering_` waits on this.
  CondVar changed_;
  // The group that new writers join, or null.
  std::shared_ptr<WriteGroup> gathering_ GUARDED_BY(mutex_);
  size_t gathered_ GUARDED_BY(mutex_) = 0;  // Writers in `gathering_`.
  // Writers to wait for: those of the last group, and those that arrived while
  // it was being written.
  size_t expected_ GUARDED_BY(mutex_) = 0;
  bool writing_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_SYNCED_WRITES_H_
