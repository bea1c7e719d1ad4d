// A lock for long work, which is granted in the order in which it was asked
// for. So a thread that works in steps, and takes it for each, cannot starve
// others.

#ifndef KVRAID_DEVICES_BASE_FAIR_MUTEX_H_
#define KVRAID_DEVICES_BASE_FAIR_MUTEX_H_

#include <cstdint>

#include "devices/base/mutex.h"

namespace kvraid {

class FairMutex {
 public:
  class Lock {
   public:
    explicit Lock(FairMutex& mutex) : fair_(mutex) {
      MutexLock lock(fair_.mutex_);
      const uint64_t ticket = fair_.issued_++;
      while (fair_.served_ != ticket) fair_.ended_.Wait(fair_.mutex_);
    }
    Lock(const Lock&) = delete;
    Lock& operator=(const Lock&) = delete;
    ~Lock() {
      MutexLock lock(fair_.mutex_);
      ++fair_.served_;
      fair_.ended_.SignalAll();
    }

   private:
    FairMutex& fair_;
  };

  // Returns how many threads hold the lock or wait for it.
  uint64_t queued() const {
    MutexLock lock(mutex_);
    return issued_ - served_;
  }

 private:
  mutable Mutex mutex_;
  CondVar ended_;
  uint64_t issued_ GUARDED_BY(mutex_) = 0;
  uint64_t served_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_FAIR_MUTEX_H_
