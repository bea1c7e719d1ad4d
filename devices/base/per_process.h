// A singleton that a forked child does not inherit. The child has none of the
// threads that served the parent's instance or held its locks, so it gets a new
// one. ForkSafeGlobal is for state that the child should keep.

#ifndef KVRAID_DEVICES_BASE_PER_PROCESS_H_
#define KVRAID_DEVICES_BASE_PER_PROCESS_H_

#include <pthread.h>

#include <atomic>
#include <memory>

namespace kvraid {

// Returns the process's one T, which is made on first use and never destroyed.
// A static variable with a dynamic initialiser would not do even for the
// pointer: a fork during its initialisation leaves it locked.
template <typename T>
T& PerProcess() {
  static constinit std::atomic<T*> instance = nullptr;
  static constinit pthread_once_t once = PTHREAD_ONCE_INIT;
  T* current = instance.load(std::memory_order_acquire);
  if (current != nullptr) return *current;
  pthread_once(&once, [] {
    pthread_atfork(nullptr, nullptr, [] { instance = nullptr; });
  });
  auto made = std::make_unique<T>();
  return instance.compare_exchange_strong(current, made.get()) ? *made.release()
                                                               : *current;
}

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_PER_PROCESS_H_
