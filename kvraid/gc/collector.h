#ifndef KVRAID_KVRAID_GC_COLLECTOR_H_
#define KVRAID_KVRAID_GC_COLLECTOR_H_

#include <atomic>
#include <functional>
#include <list>
#include <thread>

#include "kvraid/array.h"
#include "kvraid/gc/collection.h"
#include "kvraid/progress.h"
#include "kvraid/turns.h"

namespace kvraid {

struct CollectorCounters {
  uint64_t censuses = 0;
  uint64_t moved_bytes = 0;
  uint64_t released_bytes = 0;
};

// Decides when, and how hard, to collect the garbage of an array's open
// databases. The longer a group waits, the less of it is left to move, so the
// collector works
//
//   - just enough to hold use at `gc_threshold`, best groups first;
//   - from 60% use, on groups that are nearly all garbage;
//   - while a database is idle, on groups with `gc_idle_garbage` or more.
//
// Thread-safe.
class Collector {
 public:
  explicit Collector(Array& array);
  Collector(const Collector&) = delete;
  Collector& operator=(const Collector&) = delete;
  ~Collector();

  // Both Remove() and Pause() return once the collector has left the mapping.
  void Add(Collectable& mapping);
  void Remove(Collectable& mapping);
  // Counted. With `forget`, what the last census found is no longer believed.
  void Pause(Collectable& mapping);
  void Resume(Collectable& mapping, bool forget = false);

  // Called before a write of that many bytes, outside any visit. It delays the
  // writer more and more as the collector falls behind.
  void Throttle(uint64_t bytes);
  // Called after NoSpace, outside any visit. Waits until `claimant` has room
  // for `bytes` more, or else until nothing more can be collected.
  bool AwaitRoom(Claimant claimant, uint64_t bytes);

  // Collects, in the calling thread, every group with `gc_min_garbage` or more
  // of the database whose values are `inode`. NotFound unless it is open.
  Status CollectNow(InodeId inode, const Progress& progress);

  CollectorCounters counters() const;

 private:
  struct Client {
    explicit Client(Collectable& mapping) : collection(mapping) {}

    std::atomic<bool> cancel = false;
    Collection collection;
    int pauses = 0;
    // How it was when last looked at, and since when.
    uint64_t changes = 0;
    uint64_t visits = 0;
    Deadline unchanged_since = Clock::now();
    Deadline quiet_since = Clock::now();
    Deadline counted_at = Clock::now();
    Deadline failed_until;
    std::optional<uint64_t> sealed_at_count;  // Nothing before the first.
  };

  void Work();
  // Each does one piece of work, and returns false if there was none.
  bool Step(const std::vector<Client*>& clients, bool demanded);
  bool StepUnderPressure(const std::vector<Client*>& clients, bool demanded);
  bool StepAtLeisure(Client& client, bool filling);
  bool NeedsCount(const Client& client, bool nearly_pressed) const;
  bool EmptyBest(const std::vector<Client*>& clients, int garbage);

  void BeginCount(Client& client);
  Status FinishCount(Client& client);
  Status Count(Client& client);
  Status Empty(Client& client, int garbage, uint64_t* counted);
  // If it is `urgent`, the room is there when it returns.
  Status Release(Client& client, bool urgent, uint64_t* released);
  // Tells whether `status` is OK, and otherwise rests the client for a while.
  bool Succeeded(Client& client, const Status& status);

  // In bytes of data: the room that the threshold leaves.
  int64_t WantedRoom() const;
  Client* Find(Collectable& mapping) REQUIRES(mutex_);

  Array& array_;
  const ArrayOptions& options_;
  std::thread thread_;
  std::atomic<bool> has_work_ = false;
  std::atomic<uint64_t> bytes_since_check_ = 0;
  std::atomic<uint64_t> censuses_ = 0;
  std::atomic<uint64_t> moved_bytes_ = 0;
  std::atomic<uint64_t> released_bytes_ = 0;

  Turns turns_;  // For working on the clients.

  Mutex mutex_;
  CondVar work_arose_;
  CondVar step_ended_;
  // The list and `pauses` are guarded by the mutex, the rest by having the
  // turn.
  std::list<Client> clients_ GUARDED_BY(mutex_);
  int demands_ GUARDED_BY(mutex_) = 0;
  uint64_t steps_begun_ GUARDED_BY(mutex_) = 0;
  uint64_t demanded_step_ GUARDED_BY(mutex_) = 0;  // By the latest demand.
  uint64_t last_fruitless_step_ GUARDED_BY(mutex_) = 0;  // Under demand.
  Deadline writers_resume_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_COLLECTOR_H_
