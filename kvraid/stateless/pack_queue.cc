#include "kvraid/stateless/pack_queue.h"

#include <algorithm>
#include <utility>

#include "devices/base/thread.h"
#include "kvraid/stateless/packing.h"

namespace kvraid::stateless {
namespace {

// Stripes that are due share one commit, until it reaches either of these
// limits.
constexpr size_t kBatchEntries = 128;
constexpr size_t kBatchBytes = 1 << 20;

}  // namespace

PackQueue::PackQueue(int devices, int data, std::chrono::microseconds wait,
                     Writer write)
    : data_(data), wait_(wait), write_(std::move(write)), queues_(devices) {}

PackQueue::~PackQueue() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    changed_.Signal();
  }
  if (thread_.joinable()) thread_.join();
}

void PackQueue::Add(Update update, Done done) {
  MutexLock lock(mutex_);
  if (!thread_.joinable()) {
    thread_ = StartThread("kvmd-pack", [this] { Work(); });
  }
  auto& queue = queues_[HomeOf({update.key}, static_cast<int>(queues_.size()))];
  queue.push_back({std::move(update), std::move(done), Clock::now() + wait_});
  if (queue.size() == 1) changed_.Signal();
}

Deadline PackQueue::FirstDeadline() const {
  Deadline first = kNoDeadline;
  for (const auto& queue : queues_) {
    if (!queue.empty()) first = std::min(first, queue.front().deadline);
  }
  return first;
}

std::vector<PackQueue::Entry> PackQueue::Take() {
  MutexLock lock(mutex_);
  std::vector<Entry> batch;
  std::vector<size_t> waiting(queues_.size());
  for (size_t bytes = 0;
       !stopping_ && batch.size() < kBatchEntries && bytes < kBatchBytes;) {
    const Deadline now = Clock::now();
    for (size_t i = 0; i < queues_.size(); ++i) {
      const bool overdue =
          !queues_[i].empty() && queues_[i].front().deadline <= now;
      // An overdue queue comes first, so that long queues cannot starve a short
      // one.
      waiting[i] = queues_[i].size() + (overdue ? SIZE_MAX / 2 : 0);
    }
    const std::vector<int> chosen = ChooseDevices(waiting, data_);
    if (const Deadline first = FirstDeadline();
        std::ssize(chosen) < data_ && first > now) {
      if (!batch.empty()) break;
      changed_.Wait(mutex_, first);
      continue;
    }
    for (const int device : chosen) {
      batch.push_back(std::move(queues_[device].front()));
      queues_[device].pop_front();
      bytes += batch.back().update.value.value().size();
    }
  }
  return batch;
}

void PackQueue::Work() {
  for (std::vector<Entry> batch; !(batch = Take()).empty();) {
    std::vector<const Update*> updates;
    updates.reserve(batch.size());
    for (const Entry& entry : batch) updates.push_back(&entry.update);
    const Status status = write_(updates);
    for (size_t i = 0; i < batch.size(); ++i) {
      // After a failure each update is retried alone, so that one key's trouble
      // does not fail the others.
      const bool retry = !status.ok() && batch.size() > 1;
      batch[i].done(retry ? write_({&updates[i], 1}) : status);
    }
  }
}

}  // namespace kvraid::stateless
