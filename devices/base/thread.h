// Starts the library's threads. They block every signal but faults, so that the
// application's signals go to its own threads.

#ifndef KVRAID_DEVICES_BASE_THREAD_H_
#define KVRAID_DEVICES_BASE_THREAD_H_

#include <functional>
#include <thread>

#include "devices/base/mutex.h"

namespace kvraid {

// Starts a thread. `name` must have at most 15 characters and static storage.
// Throws std::system_error if the host has no thread to give.
std::thread StartThread(const char* name, std::function<void()> body);

// Marks the calling thread as one that works in bulk (SCHED_BATCH). It keeps
// its share of the processors, but does not preempt a running thread when it
// wakes.
void YieldToApplication();

// Like StartThread(), but detaches the thread, and returns false instead of
// throwing.
bool TryStartDetachedThread(const char* name, std::function<void()> body);

// A thread that calls `tick` after each `interval`, and a last time when it is
// destroyed. The constructor throws as StartThread() does.
class PeriodicThread {
 public:
  PeriodicThread(const char* name, std::chrono::milliseconds interval,
                 std::function<void()> tick);
  PeriodicThread(const PeriodicThread&) = delete;
  PeriodicThread& operator=(const PeriodicThread&) = delete;
  ~PeriodicThread();

 private:
  Mutex mutex_;
  CondVar stopped_;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_THREAD_H_
