// The standard mutex and condition variable, with the annotations that clang's
// -Wthread-safety checks. Mutex spins briefly before it sleeps. The clock for
// deadlines is here too.

#ifndef KVRAID_DEVICES_BASE_MUTEX_H_
#define KVRAID_DEVICES_BASE_MUTEX_H_

#include <absl/base/thread_annotations.h>

#include <chrono>
#include <condition_variable>
#include <mutex>

#include "devices/base/spin.h"

#if defined(__clang__)
#define KVRAID_LOCKING(annotation) __attribute__((annotation))
#else
#define KVRAID_LOCKING(annotation)
#endif

#undef GUARDED_BY  // Some versions of Abseil have it too.
#define GUARDED_BY(mutex) KVRAID_LOCKING(guarded_by(mutex))
#define REQUIRES(...) KVRAID_LOCKING(requires_capability(__VA_ARGS__))
#define EXCLUDES(...) KVRAID_LOCKING(locks_excluded(__VA_ARGS__))
#define ACQUIRE(...) KVRAID_LOCKING(acquire_capability(__VA_ARGS__))
#define RELEASE(...) KVRAID_LOCKING(release_capability(__VA_ARGS__))

namespace kvraid {

using Clock = std::chrono::steady_clock;
using Deadline = Clock::time_point;
inline constexpr Deadline kNoDeadline = Deadline::max();

class KVRAID_LOCKING(capability("mutex")) Mutex {
 public:
  void Lock() ACQUIRE() {
    if (!SpinOn([this] { return mutex_.try_lock(); })) mutex_.lock();
  }
  void Unlock() RELEASE() { mutex_.unlock(); }

 private:
  friend class CondVar;
  std::mutex mutex_;
};

class KVRAID_LOCKING(scoped_lockable) MutexLock {
 public:
  explicit MutexLock(Mutex& mutex) ACQUIRE(mutex) : mutex_(mutex) {
    mutex_.Lock();
  }
  ~MutexLock() RELEASE() { mutex_.Unlock(); }
  MutexLock(const MutexLock&) = delete;
  MutexLock& operator=(const MutexLock&) = delete;

 private:
  Mutex& mutex_;
};

class CondVar {
 public:
  // Waits for a signal, and may wake spuriously. Returns false once `deadline`
  // has passed.
  bool Wait(Mutex& mutex, Deadline deadline = kNoDeadline) REQUIRES(mutex) {
    std::unique_lock<std::mutex> lock(mutex.mutex_, std::adopt_lock);
    bool in_time = true;
    if (deadline == kNoDeadline) {
      condition_.wait(lock);
    } else {
      in_time =
          condition_.wait_until(lock, deadline) == std::cv_status::no_timeout;
    }
    lock.release();
    return in_time;
  }
  void Signal() { condition_.notify_one(); }
  void SignalAll() { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_MUTEX_H_
