#include "devices/blocking_pool.h"

#include <deque>
#include <utility>

#include "devices/base/mutex.h"
#include "devices/base/per_process.h"
#include "devices/base/thread.h"

namespace kvraid {
namespace {

class BlockingPool {
 public:
  bool Run(std::function<void()> job) {
    MutexLock lock(mutex_);
    if (jobs_.size() >= idle_ && threads_ < kMaxThreads &&
        TryStartDetachedThread("kvraid-io", [this] { Work(); })) {
      ++threads_;
    }
    if (threads_ == 0) return false;
    jobs_.push_back(std::move(job));
    added_.Signal();
    return true;
  }

 private:
  // Enough that the calls stuck on a hung device leave threads for the others.
  static constexpr size_t kMaxThreads = 128;
  static constexpr std::chrono::seconds kIdleLife{2};

  void Work() {
    while (const std::function<void()> job = Next()) job();
  }

  // Waits for a job. Returns null, and counts the thread as ended, if none
  // comes within kIdleLife.
  std::function<void()> Next() {
    MutexLock lock(mutex_);
    const Deadline deadline = Clock::now() + kIdleLife;
    ++idle_;
    while (jobs_.empty() && added_.Wait(mutex_, deadline)) {
    }
    --idle_;
    if (jobs_.empty()) {
      --threads_;
      return nullptr;
    }
    std::function<void()> job = std::move(jobs_.front());
    jobs_.pop_front();
    return job;
  }

  Mutex mutex_;
  CondVar added_;
  std::deque<std::function<void()>> jobs_ GUARDED_BY(mutex_);
  size_t threads_ GUARDED_BY(mutex_) = 0;
  size_t idle_ GUARDED_BY(mutex_) = 0;
};

}  // namespace

bool TryRunBlocking(std::function<void()> job) {
  return PerProcess<BlockingPool>().Run(std::move(job));
}

void RunBlocking(const std::function<void()>& job) {
  if (!TryRunBlocking(job)) job();
}

}  // namespace kvraid
