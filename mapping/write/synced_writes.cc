#include "mapping/write/synced_writes.h"

#include <future>
#include <utility>
#include <vector>

namespace kvraid {

struct SyncedWrites::WriteGroup {
  std::vector<Edit> edits;
  std::promise<Status> written;
  const std::shared_future<Status> outcome = written.get_future();
};

Status SyncedWrites::Write(std::span<const Edit> edits) {
  std::shared_ptr<WriteGroup> group;
  // Stays 0 except in the group's first writer, which writes for them all.
  size_t writers = 0;
  {
    MutexLock lock(mutex_);
    if (!gathering_) gathering_ = std::make_shared<WriteGroup>();
    group = gathering_;
    group->edits.insert(group->edits.end(), edits.begin(), edits.end());
    if (++gathered_ == 1) {
      AwaitWriters();
      gathering_.reset();
      writers = std::exchange(gathered_, 0);
      writing_ = true;
    } else if (gathered_ == expected_ && !writing_) {
      changed_.Signal();
    }
  }
  if (writers == 0) return group->outcome.get();
  Status status = write_(group->edits);
  {
    MutexLock lock(mutex_);
    writing_ = false;
    expected_ = writers + gathered_;
    changed_.Signal();
  }
  group->written.set_value(status);
  return status;
}

void SyncedWrites::AwaitWriters() {
  constexpr std::chrono::microseconds kLongestLull{100};
  while (writing_) changed_.Wait(mutex_);
  for (size_t seen = 0; seen < gathered_ && gathered_ < expected_;) {
    seen = gathered_;
    changed_.Wait(mutex_, Clock::now() + kLongestLull);
  }
}

}  // namespace kvraid
