// Brief spinning for a lock. Our locks are held for less time than a thread
// takes to sleep and wake, so it pays to retry for a few microseconds first.

#ifndef KVRAID_DEVICES_BASE_SPIN_H_
#define KVRAID_DEVICES_BASE_SPIN_H_

namespace kvraid {

// Calls `try_lock` until it returns true. Returns false if it gives up.
template <typename Function>
bool SpinOn(Function try_lock) {
  constexpr int kAttempts = 16;
  constexpr int kPausesBetween = 16;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    if (try_lock()) return true;
#if defined(__x86_64__)
    for (int i = 0; i < kPausesBetween; ++i) __builtin_ia32_pause();
#endif
  }
  return false;
}

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_SPIN_H_
