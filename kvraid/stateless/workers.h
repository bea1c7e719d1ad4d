#ifndef KVRAID_KVRAID_STATELESS_WORKERS_H_
#define KVRAID_KVRAID_STATELESS_WORKERS_H_

#include <cstdint>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "devices/base/mutex.h"

namespace kvraid::stateless {

// Threads for asynchronous calls, each started on first use. A call counts as
// unfinished from Submit() until Finish(), which may come after its job ends.
class Workers {
 public:
  Workers(int threads, int max_unfinished);
  // Waits for every call.
  ~Workers();

  // Jobs with the same `affinity` run in order. Waits while too many calls are
  // unfinished.
  void Submit(uint64_t affinity, std::function<void()> job);
  void Finish();
  // Waits until no call is unfinished.
  void Drain();

 private:
  // All but `thread`, once it is started, are guarded by the mutex.
  struct Lane {
    std::deque<std::function<void()>> jobs;
    CondVar changed;
    std::thread thread;
  };

  void Work(Lane& lane);

  const int max_unfinished_;
  Mutex mutex_;
  CondVar finished_;
  int unfinished_ GUARDED_BY(mutex_) = 0;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::vector<Lane> lanes_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_WORKERS_H_
