#include "devices/write_fence.h"

#include <ctime>

namespace kvraid {

WriteFence::Time WriteFence::Now() {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return std::chrono::seconds(now.tv_sec) + Time(now.tv_nsec);
}

bool WriteFence::AwaitOpen() const {
  while (!IsOpen()) {
    MutexLock lock(mutex_);
    if (shut_) return false;
    if (!IsOpen()) changed_.Wait(mutex_);
  }
  return true;
}

void WriteFence::OpenUntil(Time time) {
  MutexLock lock(mutex_);
  if (!shut_) open_until_ = time;
  changed_.SignalAll();
}

void WriteFence::Shut() {
  MutexLock lock(mutex_);
  shut_ = true;
  open_until_ = Time::zero();
  changed_.SignalAll();
}

}  // namespace kvraid
