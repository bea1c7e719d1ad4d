// A global variable that is safe to use across fork(). Constructing a
// ForkSafeGlobal<T> locks the process's one T, and gives access to it until the
// ForkSafeGlobal is destroyed. The T is never destroyed. fork() takes the lock
// too, so a child gets a consistent copy of its parent's T.

#ifndef KVRAID_DEVICES_BASE_FORK_SAFE_GLOBAL_H_
#define KVRAID_DEVICES_BASE_FORK_SAFE_GLOBAL_H_

#include <pthread.h>

#include <mutex>

namespace kvraid {

template <typename T>
class ForkSafeGlobal {
 public:
  T* operator->() const { return &Shared().value; }
  T& operator*() const { return Shared().value; }

 private:
  struct State {
    std::mutex mutex;
    T value;  // Guarded by the mutex.
  };

  static State& Shared() {
    static State* const state = [] {
      constexpr auto kUnlock = [] { Shared().mutex.unlock(); };
      pthread_atfork([] { Shared().mutex.lock(); }, kUnlock, kUnlock);
      return new State;
    }();
    return *state;
  }

  const std::unique_lock<std::mutex> lock_{Shared().mutex};
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_FORK_SAFE_GLOBAL_H_
