#ifndef KVRAID_KVRAID_GC_STORE_TRACKER_H_
#define KVRAID_KVRAID_GC_STORE_TRACKER_H_

#include <functional>
#include <memory>
#include <optional>

#include "kvraid/gc/mover.h"

namespace kvraid {

// A liveness scan of one store, with how it went.
struct ScanResult {
  // Takes the liveness scan. It needs no lock, and any number may run at once.
  static ScanResult Take(Array& array, MappingTables& tables, InodeId store,
                         bool urgent, const std::function<bool()>& go_on);

  InodeId store = kNoInode;
  Status status;
  std::unique_ptr<LivenessScan> scan;
  Deadline began;
  Clock::duration duration{};
  // How things stood when it began.
  uint64_t changes = 0;
  uint64_t turnover = 0;
};

// What the collector knows of one store: its victims, how stale they are, and
// how busy its databases are. Not thread-safe.
class StoreTracker {
 public:
  // How much the array needs room.
  enum class Need {
    kNone,
    kFilling,  // It is more than half full.
    kNearlyPressed,
    kPressed,  // It is above `gc_threshold`.
  };

  // How long a writer that needs room waits for a store to stop being busy.
  static constexpr std::chrono::seconds kPatience{5};

  StoreTracker(Array& array, MappingTables& tables, InodeId store)
      : array_(array), tables_(tables), store_(store) {}

  InodeId store() const { return store_; }
  // Looks at its databases. Call it before each step.
  void Observe();
  // Whether nobody has read or written it for a while.
  bool quiet() const;

  // Whether there may be garbage that no liveness scan has seen.
  bool outdated() const { return changes_ != counted_changes_; }
  // When its last liveness scan began, whether or not that succeeded.
  Deadline tried_at() const { return tried_at_; }
  // Whether it is time for a liveness scan. The array may be `out_of_victims`.
  bool IsDue(Need need, bool out_of_victims) const;
  // Its last liveness scan found it busy, and it is worth waiting for another.
  bool busy() const { return Clock::now() < busy_until_; }
  bool resting() const { return Clock::now() < resting_until_; }

  // Records the result, and chooses victims by it.
  Status Adopt(ScanResult result, Mover& mover);
  // Forgets the last liveness scan, and disregards any that began before now.
  // For when dead records may have come back to life.
  void Forget();
  // Null if it has none that can be emptied now.
  Victims* victims();
  // Leaves it alone for a while. Returns whether the failure is worth an event.
  bool Rest();

 private:
  static constexpr uint64_t kNever = UINT64_MAX;

  Array& array_;
  MappingTables& tables_;
  const InodeId store_;
  std::optional<Victims> victims_;

  // How it was when last looked at, and since when.
  uint64_t changes_ = 0;
  uint64_t reads_ = 0;
  Deadline unchanged_since_ = Clock::now();
  Deadline quiet_since_ = Clock::now();

  // Of the last liveness scan that succeeded.
  uint64_t counted_changes_ = kNever;
  uint64_t counted_turnover_ = 0;
  Clock::duration count_duration_{};

  Deadline tried_at_;
  Deadline forgotten_at_;
  Deadline busy_until_;
  Deadline resting_until_;
  Deadline reported_at_;
  bool was_busy_ = false;
  int failures_ = 0;  // In a row.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_STORE_TRACKER_H_
