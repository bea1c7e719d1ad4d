// Keeps in memory the latest events that an operator should hear of, such as a
// device being faulted. Databases copy them into their LOG files. A LOG is
// stored on the array, so the array cannot write to one itself.

#ifndef KVRAID_KVRAID_MEMBERS_EVENT_LOG_H_
#define KVRAID_KVRAID_MEMBERS_EVENT_LOG_H_

#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "devices/base/mutex.h"

namespace kvraid {

// Thread-safe.
class EventLog {
 public:
  void Add(std::string event) {
    MutexLock lock(mutex_);
    events_.push_back(std::move(event));
    ++added_;
    if (events_.size() > kKept) events_.pop_front();
  }

  // Returns the events that followed the first `*seen`, oldest first, and
  // advances `*seen` past them. Only the last kKept events can be returned.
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
