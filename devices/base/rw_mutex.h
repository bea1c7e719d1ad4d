// A shared mutex, for std::shared_lock and std::unique_lock, that prefers
// writers: a rare exclusive holder is not starved by a stream of shared ones.
// So a thread must not take it twice, even shared, or it may deadlock with a
// waiting writer.

#ifndef KVRAID_DEVICES_BASE_RW_MUTEX_H_
#define KVRAID_DEVICES_BASE_RW_MUTEX_H_

#include <pthread.h>

#include <chrono>

#include "devices/base/spin.h"

namespace kvraid {

class RwMutex {
 public:
  RwMutex() = default;
  RwMutex(const RwMutex&) = delete;
  RwMutex& operator=(const RwMutex&) = delete;
  ~RwMutex() { pthread_rwlock_destroy(&lock_); }

  void lock() {
    if (!SpinOn([this] { return pthread_rwlock_trywrlock(&lock_) == 0; }))
      pthread_rwlock_wrlock(&lock_);
  }
  bool try_lock() { return pthread_rwlock_trywrlock(&lock_) == 0; }
  bool try_lock_for(std::chrono::nanoseconds time) {
    const std::chrono::nanoseconds end =
        std::chrono::system_clock::now().time_since_epoch() + time;
    const timespec until{end.count() / std::nano::den,
                         end.count() % std::nano::den};
    return pthread_rwlock_timedwrlock(&lock_, &until) == 0;
  }
  void unlock() { pthread_rwlock_unlock(&lock_); }
  void lock_shared() {
    if (!SpinOn([this] { return pthread_rwlock_tryrdlock(&lock_) == 0; }))
      pthread_rwlock_rdlock(&lock_);
  }
  void unlock_shared() { pthread_rwlock_unlock(&lock_); }

 private:
  pthread_rwlock_t lock_ = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_RW_MUTEX_H_
