// Tracks the long task that an array is busy with, so that `kvraid status` can
// show its progress, and closing the array can stop it.

#ifndef KVRAID_KVRAID_REPAIR_ACTIVITY_H_
#define KVRAID_KVRAID_REPAIR_ACTIVITY_H_

#include <optional>
#include <string>

#include "devices/base/mutex.h"
#include "devices/base/progress.h"

namespace kvraid {

struct Activity {
  std::string name;   // "rebuild", "scrub" or "rebalance".
  uint64_t done = 0;  // In bytes, as is `total`.
  uint64_t total = 0;
};

// Follows one task at a time, and can stop it. Thread-safe.
class ActivityTracker {
 public:
  // Calls `task`, and returns its result. The task is given a Progress that
  // records each report as the current activity under `name`, and then passes
  // the report on to `progress`.
  template <typename Task>
  auto Run(const char* name, const Progress& progress, Task task) {
    auto result = task([&](uint64_t done, uint64_t total) {
      return Set(Activity{name, done, total}) && progress(done, total);
    });
    Set(std::nullopt);
    return result;
  }

  std::optional<Activity> current() const {
    MutexLock lock(mutex_);
    return current_;
  }
  // Makes the current task, and any later one, stop at its next progress
  // report.
  void Stop() {
    MutexLock lock(mutex_);
    stopping_ = true;
  }

 private:
  // Returns false if the task is to stop.
  bool Set(std::optional<Activity> activity) {
    MutexLock lock(mutex_);
    current_ = std::move(activity);
    return !stopping_;
  }

  mutable Mutex mutex_;
  std::optional<Activity> current_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_ACTIVITY_H_
