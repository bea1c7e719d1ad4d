#ifndef KVRAID_DEVICES_BASE_FAIR_MUTEX_H_
#define KVRAID_DEVICES_BASE_FAIR_MUTEX_H_

#include <cstdint>

#include "devices/base/mutex.h"

namespace kvraid {

// A lock for long work, which is granted in the order it was asked for. So a
// thread that works in steps cannot shut others out.
class Turns {
 public:
  class Turn {
   public:
    explicit Turn(Turns& turns) : turns_(turns) {
      MutexLock lock(turns_.mutex_);
      const uint64_t ticket = turns_.issued_++;
      while (turns_.served_ != ticket) turns_.ended_.Wait(turns_.mutex_);
    }
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;
    ~Turn() {
      MutexLock lock(turns_.mutex_);
      ++turns_.served_;
      turns_.ended_.SignalAll();
    }

   private:
    Turns& turns_;
  };

  // How many have the turn or wait for it.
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
