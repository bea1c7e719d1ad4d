#ifndef KVRAID_MAPPING_GC_LIVENESS_H_
#define KVRAID_MAPPING_GC_LIVENESS_H_

#include <atomic>
#include <future>
#include <memory>

#include "mapping/gc/databases.h"
#include "mapping/gc/pinned_states.h"

namespace kvraid {

// Tells the collector what one open instance keeps alive: its latest state, its
// views and prepared transactions, and the state that a crash would take it
// back to. It only reads the tree, and never calls a merge operator or a
// filter. Thread-safe.
//
// A crash loses no write that is in the WAL without also losing whatever the
// collector did after it, since they share one log. But writes that skip the
// WAL are lost regardless, and a write that failed may be replayed. While there
// are any of either, what the directory holds is live too.
class Liveness : public DatabaseInstance {
 public:
  Liveness(Tree& tree, PinnedStates& pinned_states, Array& array,
           std::shared_ptr<rocksdb::RateLimiter> limiter, bool read_only)
      : tree_(tree),
        pinned_states_(pinned_states),
        array_(array),
        limiter_(std::move(limiter)),
        read_only_(read_only) {}

  void OnRead() {
    reads_.store(reads_.load(std::memory_order_relaxed) + 1,
                 std::memory_order_relaxed);
  }
  // Counted. From when the first returns, it starts no flush or compaction, and
  // has none under way that would wait for background work.
  void Pause();
  void Resume() {
    --pauses_;
    ++resumptions_;
  }
  bool paused() const { return pauses_ > 0; }
  // Waits for what it has started. The collector must have left it.
  void Stop();

  MappingTables::Activity PollActivity() const override {
    // The collector asks several times a second, even of an idle database.
    pinned_states_.Sweep();
    tree_.CheckFingerprints();
    return {tree_.changes(), reads_, tree_.writes() + resumptions_};
  }
  void AddComparators(Comparators* comparators) const override;
  std::shared_ptr<rocksdb::RateLimiter> limiter() const override {
    return limiter_;
  }
  void Flush(const LivenessScan& scan) override;
  Status Capture(Counter* counter) override;
  bool CanProbe() const override {
    return pinned_states_.empty() && tree_.prepared().empty() &&
           !tree_.has_unlogged_writes() && !tree_.has_failed_write() &&
           !tree_.archives_wals();
  }
  void DropDead(const std::function<bool(std::string_view key)>& is_suspect,
                std::vector<LocatedRecord>* records) override;
  void Compact() override;
  Status Persist() override;

 private:
  struct Captured;

  Status Count(Captured& captured, const Context& context, LivenessScan& scan);
  Status CountPinnedStates(Captured& captured, const Context& context,
                           LivenessScan& scan);

  // Sees that every write that has a WAL is in the array's log.
  Status LogWrites();
  uint64_t Property(const std::string& name) const;

  Tree& tree_;
  PinnedStates& pinned_states_;
  Array& array_;
  const std::shared_ptr<rocksdb::RateLimiter> limiter_;
  const bool read_only_;
  std::atomic<uint64_t> reads_ = 0;
  std::atomic<int> pauses_ = 0;
  std::atomic<uint64_t> resumptions_ = 0;
  // Even starting a flush waits for a stalled writer, so it has a thread. Only
  // the liveness scan that has the turn uses this.
  std::future<Status> flush_;

  Mutex compacting_;
  std::atomic<bool> cancel_ = false;
  uint64_t compacted_changes_ GUARDED_BY(compacting_) = UINT64_MAX;
  Deadline next_compaction_ GUARDED_BY(compacting_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_LIVENESS_H_
