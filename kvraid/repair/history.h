// What an array remembers for its operator from one open to the next: each
// member's error counts, the latest events, and the outcome of the last scrub.
// It is saved in the catalog, and only while the array is being written anyway.
// What happens otherwise, as in a process that only reads, is not saved.

#ifndef KVRAID_KVRAID_REPAIR_HISTORY_H_
#define KVRAID_KVRAID_REPAIR_HISTORY_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "kvraid/log/op_log.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// Times are in seconds since 1970.
struct History {
  struct Event {
    uint64_t time = 0;   // When it last happened.
    uint64_t count = 0;  // How often it has happened.
    std::string text;
  };
  // A scrub that ran to its end.
  struct Scrub {
    uint64_t time = 0;
    uint64_t repaired_chunks = 0;
    uint64_t lost_groups = 0;
    uint64_t unreadable_groups = 0;
  };

  // Returns false if `bytes` are malformed.
  static bool Decode(std::string_view bytes, History* history);
  std::string Encode() const;

  std::map<uint64_t, ErrorCounts> errors;  // By the member's id.
  std::vector<Event> events;               // The oldest first.
  std::optional<Scrub> last_scrub;
  // If a scrub was cut short, the first group that it did not check.
  GroupId scrub_cursor = 0;
};

// Keeps the history current, and saves it through the op log. Thread-safe.
class HistoryKeeper {
 public:
  // Loads the saved history, so `op_log` must have been recovered. The members'
  // error counts continue from the saved ones.
  HistoryKeeper(OpLog& op_log, Membership& membership);

  // Returns the history, with the latest errors and events.
  History Now();
  // Records the group `cursor` at which a scrub is to resume, and `ended`, if
  // it is set, as the last complete scrub.
  void SetScrub(const std::optional<History::Scrub>& ended, GroupId cursor);
  // Logs the history if it has changed, and the array is being written.
  void Save();

 private:
  // Copies the error counts and the new events from the membership.
  void Update() REQUIRES(mutex_);

  OpLog& op_log_;
  Membership& membership_;
  Mutex mutex_;
  History history_ GUARDED_BY(mutex_);
  size_t events_seen_ GUARDED_BY(mutex_) = 0;
  std::string saved_ GUARDED_BY(mutex_);  // The encoding that was last logged.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_HISTORY_H_
