#include "mapping/mount/event_relay.h"

#include <rocksdb/env.h>

namespace kvraid {

EventRelay::Subscription::Subscription(EventRelay& relay, rocksdb::Logger& log)
    : relay_(relay), log_(log) {
  MutexLock lock(relay_.mutex_);
  relay_.events_seen_.emplace(&log_, 0);
  relay_.Deliver();
}

EventRelay::Subscription::~Subscription() {
  if (relay_.owner_.in_child()) return;
  MutexLock lock(relay_.mutex_);
  relay_.Deliver();
  relay_.events_seen_.erase(&log_);
}

EventRelay::EventRelay(const EventLog& events)
    : events_(events),
      thread_("kvraid-events", std::chrono::milliseconds(200), [this] {
        MutexLock lock(mutex_);
        if (const BackgroundWork work; BackgroundWork::IsAllowed()) Deliver();
      }) {}

void EventRelay::Deliver() {
  for (auto& [log, seen] : events_seen_) {
    for (const std::string& event : events_.Since(&seen)) {
      rocksdb::Warn(log, "[kvraid] %s", event.c_str());
      log->Flush();
    }
  }
}

}  // namespace kvraid
