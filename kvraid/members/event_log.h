#ifndef KVRAID_KVRAID_MEMBERS_EVENT_LOG_H_
#define KVRAID_KVRAID_MEMBERS_EVENT_LOG_H_

#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "devices/base/mutex.h"

namespace kvraid {

// The latest things that an operator should hear of. Databases copy them into
// their LOGs; a LOG is on the array, so the array cannot write to one itself.
class EventLog {
 public:
  void Add(std::string event) {
    MutexLock lock(mutex_);
    events_.push_back(std::move(event));
    ++added_;
    if (events_.size() > kKept) events_.pop_front();
  }

  // The events after the first `*seen`, which it advances.
  std::vector<std::string> Since(size_t* seen) const {
    MutexLock lock(mutex_);
    const size_t unseen = added_ - std::exchange(*seen, added_);
    return {unseen < events_.size() ? events_.end() - unseen : events_.begin(),
            events_.end()};
  }

 private:
  static constexpr size_t kKept = 100;

  mutable Mutex mutex_;
  std::deque<std::string> events_ GUARDED_BY(mutex_);
  size_t added_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_EVENT_LOG_H_
