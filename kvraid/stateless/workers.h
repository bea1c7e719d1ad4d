// The threads that run asynchronous calls, each started on first use. A call
// counts as unfinished from Submit() until Finish(). That may come after its
// job has returned, as when a write waits for a stripe.

#ifndef KVRAID_KVRAID_STATELESS_WORKERS_H_
#define KVRAID_KVRAID_STATELESS_WORKERS_H_

#include <cstdint>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "devices/base/mutex.h"

namespace kvraid::stateless {

// Thread-safe.
class Workers {
 public:
  Workers(int threads, int max_unfinished);
  // Waits until no call is unfinished.
  ~Workers();

  // Queues `job`, after waiting while `max_unfinished` calls are unfinished.
  // Jobs with the same `affinity` run in order, on one thread.
  void Submit(uint64_t affinity, std::function<void()> job);
  // Ends a call. There must be one Finish() for each Submit().
  void Finish();
  // Waits until no call is unfinished.
  void Drain();

 private:
  // One thread and its queue. `mutex_` guards the queue, and the starting of
  // the thread.
  struct Worker {
    std::deque<std::function<void()>> jobs;
    CondVar changed;
    std::thread thread;
  };

  void Work(Worker& worker);

  const int max_unfinished_;
  Mutex mutex_;
  CondVar finished_;
  int unfinished_ GUARDED_BY(mutex_) = 0;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::vector<Worker> workers_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_WORKERS_H_
