#include "kvraid/stateless/workers.h"

#include <utility>

#include "devices/base/thread.h"

namespace kvraid::stateless {

Workers::Workers(int threads, int max_unfinished)
    : max_unfinished_(max_unfinished), lanes_(threads) {}

Workers::~Workers() {
  Drain();
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    for (Lane& lane : lanes_) lane.changed.Signal();
  }
  for (Lane& lane : lanes_) {
    if (lane.thread.joinable()) lane.thread.join();
  }
}

void Workers::Submit(uint64_t affinity, std::function<void()> job) {
  MutexLock lock(mutex_);
  while (unfinished_ >= max_unfinished_) finished_.Wait(mutex_);
  ++unfinished_;
  Lane& lane = lanes_[affinity % lanes_.size()];
  if (!lane.thread.joinable()) {
    lane.thread = StartThread("kvmd-worker", [this, &lane] { Work(lane); });
  }
  lane.jobs.push_back(std::move(job));
  lane.changed.Signal();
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

void Workers::Work(Lane& lane) {
  for (;;) {
    std::function<void()> job;
    {
      MutexLock lock(mutex_);
      while (lane.jobs.empty() && !stopping_) lane.changed.Wait(mutex_);
      if (lane.jobs.empty()) return;
      job = std::move(lane.jobs.front());
      lane.jobs.pop_front();
    }
    job();
  }
}

}  // namespace kvraid::stateless
