// What the collector knows of one store: its victims, how stale they are, and
// how busy its databases are. From that a tracker decides when the store is due
// for another liveness scan, and how long to back off after a failure.

#ifndef KVRAID_KVRAID_GC_STORE_TRACKER_H_
#define KVRAID_KVRAID_GC_STORE_TRACKER_H_

#include <functional>
#include <memory>
#include <optional>

#include "kvraid/gc/mover.h"

namespace kvraid {

// A finished liveness scan of one store. `scan` may be used only if `status` is
// OK.
struct ScanResult {
  // Runs a liveness scan in the calling thread. It needs no lock, and any
  // number may run at once. `urgent` is as for MappingTables::Count().
  static ScanResult Take(Array& array, MappingTables& tables, InodeId store,
                         bool urgent, const std::function<bool()>& go_on);

  InodeId store = kNoInode;
  Status status;
  std::unique_ptr<LivenessScan> scan;
  Deadline began;
  Clock::duration duration{};
  // The store's count of changes, and Array::Turnover(), when the scan began.
  uint64_t changes = 0;
  uint64_t turnover = 0;
};

// Not thread-safe. The collector's `work_mutex_` guards it.
class StoreTracker {
 public:
  // How much the array needs room.
  enum class Need {
    kNone,
    kFilling,        // The array is more than 60% full.
    kNearlyPressed,  // Less than twice the room that the threshold leaves.
    kPressed,        // It is above `gc_threshold`, or someone waits for room.
  };

  // How long a writer that needs room waits for a store to stop being busy.
  static constexpr std::chrono::seconds kTimeout{5};

  StoreTracker(Array& array, MappingTables& tables, InodeId store)
      : array_(array), tables_(tables), store_(store) {}

  InodeId store() const { return store_; }
  // Polls the activity of the store's databases. Call it before each step of
  // the collector.
  void Observe();
  // Whether the store has had no changes, and hardly any reads, for a while.
  bool quiet() const;

  // Whether there may be garbage that no liveness scan has seen.
  bool outdated() const { return changes_ != counted_changes_; }
  // Returns when the last scan began, whether or not it succeeded. A scan that
  // is being retried because of Busy does not count.
  Deadline tried_at() const { return tried_at_; }
  // Whether it is time for a liveness scan. `out_of_victims` says that the
  // collector has just found nothing to empty in any store.
  bool IsDue(Need need, bool out_of_victims) const;
  // Whether the last scan returned Busy, and a retry is still worth waiting
  // for.
  bool busy() const { return Clock::now() < busy_until_; }
  // Whether the next scan is put off, because the last scan or move failed.
  bool backing_off() const { return Clock::now() < back_off_until_; }

  // Has `mover` save the scan's counts and release the dead groups, and then
  // chooses new victims. Returns the scan's error if it failed, and Busy if it
  // began before the last Forget().
  Status Adopt(ScanResult result, Mover& mover);
  // Forgets the last scan, and invalidates any that is under way. Call it when
  // dead records may have come back to life.
  void Forget();
  // Returns the store's victims, or null if there are neither marks nor lookups
  // to tell their dead records from the live.
  Victims* victims();
  // Puts off the next scan after a failure, for longer after each in a row.
  // Returns whether to report the failure as an event, which is at most hourly.
  bool BackOff();

 private:
  static constexpr uint64_t kNever = UINT64_MAX;

  Array& array_;
  MappingTables& tables_;
  const InodeId store_;
  std::optional<Victims> victims_;

  // The store's activity at the last Observe(), and when it was last seen to be
  // changed and to be read.
  uint64_t changes_ = 0;
  uint64_t reads_ = 0;
  Deadline unchanged_since_ = Clock::now();
  Deadline quiet_since_ = Clock::now();

  // The ScanResult's `changes` and `turnover`, for the last scan that
  // succeeded.
  uint64_t counted_changes_ = kNever;
  uint64_t counted_turnover_ = 0;
  // How long the last scan took, whether or not it succeeded.
  Clock::duration count_duration_{};

  Deadline tried_at_;
  Deadline forgotten_at_;
  Deadline busy_until_;
  Deadline back_off_until_;
  Deadline reported_at_;
  bool was_busy_ = false;
  int failures_ = 0;  // In a row.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_STORE_TRACKER_H_
