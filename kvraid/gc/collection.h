#ifndef KVRAID_KVRAID_GC_COLLECTION_H_
#define KVRAID_KVRAID_GC_COLLECTION_H_

#include <atomic>
#include <deque>
#include <functional>
#include <future>
#include <optional>
#include <span>
#include <unordered_set>
#include <vector>

#include "kvraid/gc/census.h"
#include "kvraid/gc/load.h"
#include "kvraid/gc/readers.h"

namespace kvraid {

// What the collector needs of a database's mapping, which alone knows what is
// live.
class Collectable {
 public:
  virtual ~Collectable() = default;

  virtual ValueStore& store() = 0;
  virtual Readers& readers() = 0;
  // Rises with anything, other than Move(), that may have made garbage.
  virtual uint64_t changes() const = 0;

  // These go round a census's ForEachLocation(). Move()'s candidates are from
  // the last census that was adopted.
  virtual void BeginCensus() = 0;
  virtual void AdoptCensus() = 0;
  // Visits every location that the latest state refers to. Stops with Aborted
  // if `visit` returns false.
  virtual Status ForEachLocation(
      const std::function<bool(const Location&)>& visit) = 0;
  // Gives those of `candidates` that are still live new locations. No write of
  // the application's is undone. On success none of the old locations is live.
  virtual Status Move(std::span<const Candidate> candidates) = 0;
  // Sees that every write that has ended is in the array's log.
  virtual Status LogWrites() = 0;
  // Says that groups are about to be released on the strength of writes that
  // may be only in the WAL.
  virtual void NoteWalIsNeeded() = 0;
  // Waits until the application's rate limiter allows that much.
  virtual void Pace(uint64_t bytes) = 0;
  // Frees what it can of the mapping's own files.
  virtual Status Shrink() = 0;
};

// The collection of one database's garbage, in three steps. A count takes a
// census. Empty() moves the live records out of the groups with the fewest, and
// retires those groups. Release() gives up the retired groups that no reader
// can reach. Not thread-safe.
class Collection {
 public:
  explicit Collection(Collectable& mapping) : mapping_(mapping) {}

  Collectable& mapping() const { return mapping_; }

  // A count runs on a thread of its own, and stops if `cancel` is set. Until it
  // is finished, Empty() goes by the one before.
  void BeginCount(const std::atomic<bool>& cancel);
  bool counting() const { return counting_.has_value(); }
  bool count_is_ready() const;
  // Waits for it, and retires the groups that are empty already.
  Status FinishCount();
  // Waits for whatever runs in the background, and discards it.
  void Interrupt();
  // Whether anything has changed since the last finished count began.
  bool outdated() const { return mapping_.changes() != counted_changes_; }
  Clock::duration count_duration() const { return count_duration_; }
  // Drops what the census found, as when dead records have come back to life.
  void Forget();

  // The share of garbage in the best group to empty, in percent, or -1.
  int BestGarbage();
  // Live bytes in the groups with at least that much.
  uint64_t LiveBytesWith(int garbage) const;
  // Empties the best groups with at least that much, moving about `max_live`
  // bytes, but at least one group. `counted` is what the census found live in
  // them.
  Status Empty(int garbage, uint64_t max_live, uint64_t* counted);

  // Bytes in groups that are retired.
  uint64_t retired_bytes() const { return retired_bytes_; }
  Status Release(uint64_t* released_bytes);

 private:
  struct Victim {
    GroupCount count;
    int garbage;
  };
  struct Retired {
    GroupId id;
    uint32_t size;
    uint64_t epoch;  // Visits from this one on cannot reach it.
  };

  struct Counting {
    uint64_t changes = 0;
    uint64_t epoch = 0;
    std::unordered_set<GroupId> retired;  // Before it, or meanwhile.
    // These two are the thread's until it has ended.
    std::vector<GroupCount> counts;
    Clock::duration duration{};
    std::future<Status> outcome;  // Last, so that it is waited for first.
  };
  // The next load is read while one is moved.
  struct ReadAhead {
    std::vector<GroupId> groups;
    std::future<Load> load;
  };

  static std::vector<GroupId> IdsOf(const std::vector<Victim>& victims);
  std::vector<Victim> TakeVictims(int garbage, uint64_t max_live);
  std::future<Load> Read(const std::vector<Victim>& victims);
  void DropVictims();
  void Retire(const Group& group, uint64_t epoch);

  Collectable& mapping_;
  uint64_t counted_changes_ = UINT64_MAX;
  uint64_t counted_epoch_ = 0;
  Clock::duration count_duration_{};
  std::deque<Victim> victims_;  // The best first.
  // Victims that a snapshot or iterator older than the census can reach. To
  // empty one would only use space.
  std::vector<Victim> pinned_;
  GroupId pinned_below_ = 0;
  std::vector<Retired> retired_;
  uint64_t retired_bytes_ = 0;
  std::optional<Counting> counting_;
  ReadAhead ahead_;
};

// Takes a census and saves its counts, freeing nothing.
Status CountLiveBytes(Collectable& mapping, std::vector<GroupCount>* counts);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_COLLECTION_H_
