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

struct CollectorCounters {
  uint64_t scans = 0;
  uint64_t moved_bytes = 0;
  uint64_t released_bytes = 0;
};

// Decides when, and how hard, to collect the garbage of an array's stores. The
// longer a group waits, the less of it is left to move, so the collector works
//
//   - just enough to hold use at `gc_threshold`, best groups first;
//   - from 60% use, on groups that are nearly all garbage;
//   - while a store is idle, on groups with `gc_idle_garbage` or more;
//   - while someone waits for room, on any garbage at all.
//
// One thread moves records, and never waits for a database. Another takes one
// liveness scan at a time. Thread-safe.
class Collector {
 public:
  // While one exists, nothing in the store is moved or released. Afterwards no
  // earlier liveness scan is believed.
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

  // Until this is called it works only when asked to, so that a process that
  // only reads writes nothing.
  void Enable() { enabled_ = true; }

  // Whether that many more bytes would take the array past `gc_threshold`.
  bool WouldBePressed(uint64_t bytes) const;
  // Called before a write of that many bytes. It delays the writer more and
  // more as the collector falls behind.
  void Throttle(uint64_t bytes);
  // Waits until `priority` has room for `bytes` more. If it has not even when
  // all garbage is gone, the error is NoSpace, and says what holds the space.
  // A caller that `may_compact` is one that no flush or compaction waits for.
  Status AwaitRoom(SpacePriority priority, uint64_t bytes, bool may_compact);
  // The same for a caller that must not wait: Incomplete until that is decided.
  Status RequestRoom(SpacePriority priority, uint64_t bytes);

  // Collects, in the calling thread, every group of `store` with
  // `gc_min_garbage` or more. Sets `limited` if some dead records could not be
  // told from live ones.
  Status CollectNow(InodeId store, const Progress& progress,
                    bool* limited = nullptr);
  // Brings the store's counts of live and garbage bytes up to date, and frees
  // nothing.
  Status CountNow(InodeId store);

  CollectorCounters counters() const;

 private:
  using Need = StoreTracker::Need;

  void Work();
  // Does one piece of work, for a demand that was made at `demanded_at` if any.
  // Returns false if there was none.
  bool Step(std::optional<Deadline> demanded_at);
  // The stores that are not paused. The rest of these need the turn, too.
  std::vector<StoreTracker*> ObserveStores();
  // Null if it is paused.
  StoreTracker* Find(InodeId store);
  // Empties the best victims among those with as much garbage as `least` gives
  // for their store.
  bool EmptyBest(const std::vector<StoreTracker*>& trackers,
                 const std::function<int(const StoreTracker&)>& least);
  Status Empty(StoreTracker& tracker, int garbage, uint64_t* live);
  void BeginScan(InodeId store, bool urgent);
  Status Adopt(ScanResult result);
  void OnFailure(StoreTracker& tracker, const Status& status);

  bool HasRoom(SpacePriority priority, uint64_t bytes) const;
  // Returns when there is room, or all garbage from before the call is gone.
  bool Demand(SpacePriority priority, uint64_t bytes);
  // In bytes of data: the room that the threshold leaves, and the room that
  // there will be once released groups have been deleted.
  int64_t WantedRoom() const;
  int64_t ComingRoom() const;
  MappingTables::Activity AllActivity();

  Array& array_;
  MappingTables& tables_;
  const ArrayOptions& options_;
  Mover mover_{array_, tables_};
  ShortageReport report_;
  std::atomic<bool> enabled_ = false;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> has_work_ = false;
  std::atomic<uint64_t> bytes_since_check_ = 0;
  std::atomic<uint64_t> scans_ = 0;

  // Whoever has the turn may use these two, and the mover.
  FairMutex work_mutex_;
  std::map<InodeId, StoreTracker> trackers_;
  std::thread scan_thread_;  // Joinable until its result has been adopted.

  Mutex mutex_;
  CondVar work_arose_;
  CondVar step_ended_;
  bool woken_ GUARDED_BY(mutex_) = false;
  std::optional<ScanResult> scan_result_ GUARDED_BY(mutex_);
  std::multiset<InodeId> paused_ GUARDED_BY(mutex_);
  std::multiset<Deadline> demands_
      GUARDED_BY(mutex_);  // By when each was made.
  // No garbage from before this moment is left.
  Deadline exhausted_at_ GUARDED_BY(mutex_);
  Deadline writers_resume_ GUARDED_BY(mutex_);
  Clock::duration delay_owed_ GUARDED_BY(mutex_){};

  // The wait that RequestRoom() has begun on a caller's behalf.
  struct Request {
    SpacePriority priority = SpacePriority::kNewValues;
    uint64_t bytes = 0;
    uint64_t changes = 0;  // That there had been when it ended.
    uint64_t writes = 0;   // That there had been when it began.
    std::optional<Status> outcome;
  };
  std::optional<Request> request_ GUARDED_BY(mutex_);
  std::thread request_thread_ GUARDED_BY(mutex_);

  std::thread thread_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_COLLECTOR_H_
