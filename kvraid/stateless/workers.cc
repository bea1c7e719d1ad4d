#include "kvraid/stateless/workers.h"

#include <utility>

#include "devices/base/thread.h"

namespace kvraid::stateless {

Workers::Workers(int threads, int max_unfinished)
    : max_unfinished_(max_unfinished), workers_(threads) {}

Workers::~Workers() {
  Drain();
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    for (Worker& worker : workers_) worker.changed.Signal();
  }
  for (Worker& worker : workers_) {
    if (worker.thread.joinable()) worker.thread.join();
  }
}

void Workers::Submit(uint64_t affinity, std::function<void()> job) {
  MutexLock lock(mutex_);
  while (unfinished_ >= max_unfinished_) finished_.Wait(mutex_);
  ++unfinished_;
  Worker& worker = workers_[affinity % workers_.size()];
  if (!worker.thread.joinable()) {
    worker.thread =
        StartThread("kvmd-worker", [this, &worker] { Work(worker); });
  }
  worker.jobs.push_back(std::move(job));
  worker.changed.Signal();
}

void Workers::Finish() {
  MutexLock lock(mutex_);
  --unfinished_;
  finished_.SignalAll();
}

void Workers::Drain() {
  MutexLock lock(mutex_);
  while (unfinished_ > 0) finished_.Wait(mutex_);
}

void Workers::Work(Worker& worker) {
  for (;;) {
    std::function<void()> job;
    {
      MutexLock lock(mutex_);
      while (worker.jobs.empty() && !stopping_) worker.changed.Wait(mutex_);
      if (worker.jobs.empty()) return;
      job = std::move(worker.jobs.front());
      worker.jobs.pop_front();
    }
    job();
  }
}

}  // namespace kvraid::stateless
