// WriteFence holds writes back from devices that another host may have taken
// over. It is open for as long as this host's lease lasts. Once the lease has
// lapsed the fence is closed, and writes wait until it is renewed. They fail if
// the fence is shut, which is for good.
//
// The fence is checked as the last thing before a write is handed to the
// kernel, so that a process that was paused almost anywhere finds it closed.

#ifndef KVRAID_DEVICES_WRITE_FENCE_H_
#define KVRAID_DEVICES_WRITE_FENCE_H_

#include <atomic>
#include <chrono>

#include "devices/base/mutex.h"

namespace kvraid {

// Thread-safe. A new fence is closed.
class WriteFence {
 public:
  // Time since the machine started. Unlike Clock, it runs on during a suspend.
  using Time = std::chrono::nanoseconds;
  static Time Now();

  bool IsOpen() const { return Now() < open_until_.load(); }
  // Waits until the fence is open. Returns false if it has been shut.
  bool AwaitOpen() const;

  // Opens the fence until Now() reaches `time`, unless it has been shut.
  void OpenUntil(Time time);
  void Shut();

 private:
  std::atomic<Time> open_until_ = Time::zero();
  mutable Mutex mutex_;
  mutable CondVar changed_;
  bool shut_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_WRITE_FENCE_H_
