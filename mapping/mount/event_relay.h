// Copies an array's events, such as the failure of a device, into the LOG of
// each of its databases, as warnings. A thread polls for new events five times
// a second.

#ifndef KVRAID_MAPPING_MOUNT_EVENT_RELAY_H_
#define KVRAID_MAPPING_MOUNT_EVENT_RELAY_H_

#include <map>

#include "devices/base/process_life.h"
#include "devices/base/thread.h"
#include "kvraid/members/event_log.h"

namespace rocksdb {
class Logger;
}

namespace kvraid {

// Thread-safe.
class EventRelay {
 public:
  // While a subscription lasts, `log` gets the events, starting with the past
  // ones. `log` must outlive it.
  class Subscription {
   public:
    Subscription(EventRelay& relay, rocksdb::Logger& log);
    Subscription(const Subscription&) = delete;
    Subscription& operator=(const Subscription&) = delete;
    ~Subscription();

   private:
    EventRelay& relay_;
    rocksdb::Logger& log_;
  };

  explicit EventRelay(const EventLog& events);

 private:
  // Writes to each log the events that it has not had yet.
  void Deliver() REQUIRES(mutex_);

  const OwningProcess owner_;
  const EventLog& events_;
  Mutex mutex_;

  std::map<rocksdb::Logger*, size_t> events_seen_ GUARDED_BY(mutex_);
  const PeriodicThread thread_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_EVENT_RELAY_H_
