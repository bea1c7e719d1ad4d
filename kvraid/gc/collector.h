// The collector decides when, and how hard, to collect the garbage of an
// array's stores, and makes writers wait when room runs out. The longer a group
// waits, the less of it is left to move, so the collector works
//
//   - just enough to hold use at `gc_threshold`, best groups first;
//   - from 60% use, on groups that are nearly all garbage;
//   - while a store is idle, on groups with `gc_idle_garbage` or more;
//   - while someone waits for room, on any garbage at all.
//
// One thread moves records, and never waits for a database. Another runs one
// liveness scan at a time. liveness_scan.h explains why no live record is lost.

#ifndef KVRAID_KVRAID_GC_COLLECTOR_H_
#define KVRAID_KVRAID_GC_COLLECTOR_H_

#include <atomic>
#include <map>
#include <set>
#include <thread>

#include "devices/base/fair_mutex.h"
#include "devices/base/progress.h"
#include "kvraid/gc/shortage_report.h"
#include "kvraid/gc/store_tracker.h"

namespace kvraid {

// Totals since the collector was constructed.
struct CollectorCounters {
  uint64_t scans = 0;           // Liveness scans that were acted on.
  uint64_t moved_bytes = 0;     // See Mover::moved_bytes().
  uint64_t released_bytes = 0;  // See Mover::released_bytes().
};

// Thread-safe.
class Collector {
 public:
  // While a Pause exists, nothing in the store is moved or released. Its end
  // invalidates every liveness scan that began earlier. Hold one around
  // anything that may bring dead records back to life.
  class Pause {
   public:
    Pause(Collector& collector, InodeId store);
    Pause(const Pause&) = delete;
    Pause& operator=(const Pause&) = delete;
    ~Pause();

   private:
    Collector& collector_;
    const InodeId store_;
  };

  Collector(Array& array, MappingTables& tables);
  Collector(const Collector&) = delete;
  Collector& operator=(const Collector&) = delete;
  ~Collector();

  // Lets the collector work by itself. Until then it works only when asked to,
  // so that a process that only reads writes nothing.
  void Enable() { enabled_ = true; }

  // Whether `bytes` more would take the array past `gc_threshold`.
  bool WouldBePressed(uint64_t bytes) const;
  // Delays a writer, more and more as the collector falls behind. Call it
  // before a write of `bytes`.
  void Throttle(uint64_t bytes);
  // Waits until `priority` has room for `bytes` more. If there is too little
  // even when all garbage is gone, returns a NoSpace that says what holds the
  // space. `may_compact` lets it flush and compact the databases to find more.
  // Set that only if no flush or compaction can be waiting for the caller.
  Status AwaitRoom(SpacePriority priority, uint64_t bytes, bool may_compact);
  // Does AwaitRoom() in the background, for a caller that must not wait.
  // Returns Incomplete until there is room or the wait has failed, so the
  // caller retries.
  Status RequestRoom(SpacePriority priority, uint64_t bytes);

  // Scans `store` and collects every group with `gc_min_garbage` or more, all
  // in the calling thread. Sets `limited` if the scan could not tell some dead
  // records from live ones.
  Status CollectNow(InodeId store, const Progress& progress,
                    bool* limited = nullptr);
  // Brings the store's counts of live and garbage bytes up to date, and frees
  // nothing.
  Status CountNow(InodeId store);

  CollectorCounters counters() const;

 private:
  using Need = StoreTracker::Need;

  // Runs the thread that moves records.
  void Work();
  // Does one unit of work. `demanded_at` is the time of the latest Demand()
  // that is waiting, if any. Returns false if it found no victim to empty. The
  // caller of this, and of each method down to OnFailure(), holds
  // `work_mutex_`.
  bool Step(std::optional<Deadline> demanded_at);
  // Brings the trackers up to date, and returns those of the stores that are
  // not paused.
  std::vector<StoreTracker*> ObserveStores();
  // Returns the store's tracker, creating it if need be, or null if the store
  // is paused.
  StoreTracker* Find(InodeId store);
  // Empties some victims of the store that has the best one. `least` gives the
  // percentage of garbage that a victim of each store must have. Returns false
  // if no victim has enough.
  bool EmptyBest(const std::vector<StoreTracker*>& trackers,
                 const std::function<int(const StoreTracker&)>& least);
  // Empties one batch of victims with at least `garbage` percent, and adds
  // their live bytes to `live`.
  Status Empty(StoreTracker& tracker, int garbage, uint64_t* live);
  // Starts a liveness scan on `scan_thread_`. A later Step() adopts the result.
  void BeginScan(InodeId store, bool urgent);
  // Hands a finished scan to its store's tracker. Returns Busy if the store is
  // paused.
  Status Adopt(ScanResult result);
  void OnFailure(StoreTracker& tracker, const Status& status);

  bool HasRoom(SpacePriority priority, uint64_t bytes) const;
  // Wakes the collector, and waits until there is room or all garbage from
  // before the call is gone. Returns whether there is room.
  bool Demand(SpacePriority priority, uint64_t bytes);
  // Returns the room that is left when use is at `gc_threshold`, in bytes of
  // data.
  int64_t WantedRoom() const;
  // Returns the room that new values will have once the released groups have
  // been deleted, in bytes of data.
  int64_t ComingRoom() const;
  // Returns the sums of `changes` and of `writes` over all stores.
  MappingTables::Activity AllActivity();

  Array& array_;
  MappingTables& tables_;
  const ArrayOptions& options_;
  Mover mover_{array_, tables_};
  ShortageReport report_;
  std::atomic<bool> enabled_ = false;
  std::atomic<bool> stopping_ = false;
  // Whether room is short and the collector is moving or scanning. Otherwise
  // there is no point in slowing writers.
  std::atomic<bool> has_work_ = false;
  std::atomic<uint64_t> bytes_since_check_ = 0;
  std::atomic<uint64_t> scans_ = 0;

  // Guards `trackers_`, `scan_thread_` and the use of `mover_`. It is held for
  // a whole step, and is taken before `mutex_`.
  FairMutex work_mutex_;
  std::map<InodeId, StoreTracker> trackers_;
  std::thread scan_thread_;  // Joinable until its result has been adopted.

  Mutex mutex_;
  CondVar work_arose_;
  CondVar step_ended_;
  bool woken_ GUARDED_BY(mutex_) = false;
  std::optional<ScanResult> scan_result_ GUARDED_BY(mutex_);
  std::multiset<InodeId> paused_ GUARDED_BY(mutex_);
  // The time at which each waiting Demand() was made.
  std::multiset<Deadline> demands_ GUARDED_BY(mutex_);
  // No garbage from before this moment is left.
  Deadline exhausted_at_ GUARDED_BY(mutex_);
  // Throttle() has writers sleep until this time.
  Deadline writers_resume_ GUARDED_BY(mutex_);
  // Delay that has built up, but is still too short to sleep for.
  Clock::duration delay_owed_ GUARDED_BY(mutex_){};

  // The wait that RequestRoom() has begun on a caller's behalf.
  struct Request {
    SpacePriority priority = SpacePriority::kNewValues;
    uint64_t bytes = 0;
    uint64_t changes = 0;  // What AllActivity() said when the wait ended.
    uint64_t writes = 0;   // What AllActivity() said when the wait began.
    std::optional<Status> outcome;  // Empty while the wait is under way.
  };
  std::optional<Request> request_ GUARDED_BY(mutex_);
  std::thread request_thread_ GUARDED_BY(mutex_);

  std::thread thread_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_COLLECTOR_H_
