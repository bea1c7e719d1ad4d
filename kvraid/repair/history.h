#ifndef KVRAID_KVRAID_REPAIR_HISTORY_H_
#define KVRAID_KVRAID_REPAIR_HISTORY_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "kvraid/log/op_log.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// What an array remembers for its operator. Times are seconds since 1970.
struct History {
  struct Event {
    uint64_t time = 0;  // When it last happened.
    uint64_t count = 0;
    std::string text;
  };
  // One that ran to its end.
  struct Scrub {
    uint64_t time = 0;
    uint64_t repaired_chunks = 0;
    uint64_t lost_groups = 0;
    uint64_t unreadable_groups = 0;
  };

  // False if `bytes` make no sense.
  static bool Decode(std::string_view bytes, History* history);
  std::string Encode() const;

  std::map<uint64_t, ErrorCounts> errors;  // By the member's id.
  std::vector<Event> events;               // The oldest first.
  std::optional<Scrub> last_scrub;
  // If a scrub was cut short, the first group that it did not check.
  GroupId scrub_cursor = 0;
};

// Keeps the history in the array's log. What happens while nothing else is
// being written, as in a process that only reads, is not saved. Thread-safe.
class HistoryKeeper {
 public:
  // After recovery. The members' error counts go on from those that were saved.
  HistoryKeeper(OpLog& op_log, Membership& membership);

  History Now();
  void SetScrub(const std::optional<History::Scrub>& ended, GroupId cursor);
  // Logs it, if it has changed.
  void Save();

 private:
  void Update() REQUIRES(mutex_);

  OpLog& op_log_;
  Membership& membership_;
  Mutex mutex_;
  History history_ GUARDED_BY(mutex_);
  size_t events_seen_ GUARDED_BY(mutex_) = 0;
  std::string saved_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_HISTORY_H_
