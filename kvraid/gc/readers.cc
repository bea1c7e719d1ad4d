#include "kvraid/gc/readers.h"

#include <algorithm>
#include <thread>

namespace kvraid {

Readers::Visit::Visit(Readers& readers) : readers_(readers) {
  for (;;) {
    epoch_ = readers_.epoch_;
    ++readers_.visiting_[epoch_ % 2];
    if (readers_.epoch_ == epoch_) break;
    --readers_.visiting_[epoch_ % 2];
  }
  readers_.visits_.store(readers_.visits() + 1, std::memory_order_relaxed);
}

Readers::View::View(Readers& readers, uint64_t epoch, GroupId end)
    : readers_(readers) {
  MutexLock lock(readers_.mutex_);
  reach_ = readers_.views_.insert(readers_.views_.end(), {epoch, end});
}

Readers::View::~View() {
  MutexLock lock(readers_.mutex_);
  readers_.views_.erase(reach_);
}

uint64_t Readers::AwaitVisits() {
  constexpr std::chrono::microseconds kPause{50};
  MutexLock lock(await_mutex_);
  const uint64_t ended = epoch_++;
  while (visiting_[ended % 2] != 0) std::this_thread::sleep_for(kPause);
  return ended + 1;
}

GroupId Readers::FirstUnreachable(uint64_t epoch) const {
  MutexLock lock(mutex_);
  GroupId first = 0;
  for (const Reach& reach : views_) {
    if (reach.epoch < epoch) first = std::max(first, reach.end);
  }
  return first;
}

}  // namespace kvraid
