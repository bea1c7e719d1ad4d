// Tells the collector what one open instance of a database keeps alive. To
// count that, it only reads the tree, and calls no merge operator or filter.
//
// kvraid/gc/liveness_scan.h needs every location that anyone can still read.
// Capture() fixes one moment, and a reader that begins later sees only what was
// live at that moment or was written since. So these are all that must count:
//
//   - The latest state, through iterators that Capture() opens. For a key with
//     merge operands they show the location that lies under the operands.
//   - The pinned states: snapshots, iterators and copies under way. A reader
//     holds `new_pin_mutex` shared from choosing its state until registering
//     it, and Capture() holds it exclusively, so none is caught in between. An
//     iterator that is opened later on an older snapshot counts as being as old
//     as the snapshot. A read by key pins nothing, and retries if its record
//     has gone: see mapping/read/reader.h.
//   - Prepared transactions and ingestions, whose locations are not in the tree
//     yet. They are listed before the iterators are opened, so one that commits
//     meanwhile is in the list, the tree, or both.
//   - What a crash would go back to. The WAL and the collector's changes share
//     the op log, and Capture() flushes RocksDB's WAL buffer into it. So a
//     crash loses no logged write without also losing what the collector did
//     after it. But writes that skip the WAL are lost regardless, and a write
//     that failed may be replayed. While there are any of either, what the
//     database's directory holds is live too.
//
// RocksDB cannot step past a key that it cannot merge. An image of the
// directory then stands in for the latest state: see RelyOnDirectory().
//
// A later copy of the table files alone could still see older locations, so it
// takes the WALs along: see PinnedStates::needed_sequence(). Databases::Count()
// adds the store's other instances, its closed databases and copies, and any
// archived WALs.

#ifndef KVRAID_MAPPING_GC_LIVENESS_H_
#define KVRAID_MAPPING_GC_LIVENESS_H_

#include <atomic>
#include <future>
#include <memory>

#include "mapping/gc/databases.h"
#include "mapping/gc/pinned_states.h"

namespace kvraid {

// Thread-safe.
class Liveness : public DatabaseInstance {
 public:
  Liveness(Tree& tree, PinnedStates& pinned_states, Array& array,
           std::shared_ptr<rocksdb::RateLimiter> limiter, bool read_only)
      : tree_(tree),
        pinned_states_(pinned_states),
        array_(array),
        limiter_(std::move(limiter)),
        read_only_(read_only) {}

  // Counts a read, so that the collector can tell when the database is idle.
  // Concurrent calls may count as one.
  void OnRead() {
    reads_.store(reads_.load(std::memory_order_relaxed) + 1,
                 std::memory_order_relaxed);
  }
  // Keeps this object from flushing or compacting until Resume(), as when the
  // application pauses background work. Once Pause() has returned, none of its
  // calls is left waiting for such work. Pauses nest.
  void Pause();
  void Resume() {
    --pauses_;
    ++resumptions_;
  }
  bool paused() const { return pauses_ > 0; }
  // Waits for the thread that Flush() may have started. The collector must have
  // stopped using this instance: see Databases::Registration::Closing().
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

  // Gives `scan` the locations in every state that Capture() fixed.
  Status Count(Captured& captured, const Context& context, LivenessScan& scan);
  // Lets the image of the directory, which was taken before this call, stand in
  // for the latest state. The scan then covers every state that is pinned by
  // now, and later copies take along the WALs that the image has. Returns Busy
  // if the image may be ahead of what a new reader would see.
  Status RelyOnDirectory(Captured& captured);
  // Whether the directory has all that can be read from `families`. Ask only
  // after RelyOnDirectory(), which waits for the writes and drops under way.
  bool DirectoryHas(const std::vector<uint32_t>& families) const;
  Status CountPinnedStates(Captured& captured, const Context& context,
                           LivenessScan& scan);

  // Makes sure that every write that has a WAL is in the op log.
  Status LogWrites();
  // Returns an integer property of the tree, summed over its column families.
  uint64_t Property(const std::string& name) const;

  Tree& tree_;
  PinnedStates& pinned_states_;
  Array& array_;
  const std::shared_ptr<rocksdb::RateLimiter> limiter_;
  const bool read_only_;
  std::atomic<uint64_t> reads_ = 0;
  std::atomic<int> pauses_ = 0;
  std::atomic<uint64_t> resumptions_ = 0;
  // The flush that Flush() started. Even starting one waits for a stalled
  // writer, so it has a thread of its own. Only the scan that holds Databases'
  // `counting_` mutex uses this.
  std::future<Status> flush_;
  // Whether the last scan needed RelyOnDirectory(). The same mutex guards it.
  bool needs_image_ = false;

  // Held throughout Compact() and the flush of Persist(), so Pause() can wait
  // for them.
  Mutex compacting_;
  std::atomic<bool> cancel_ = false;
  // The tree's count of changes after the last Compact().
  uint64_t compacted_changes_ GUARDED_BY(compacting_) = UINT64_MAX;
  Deadline next_compaction_ GUARDED_BY(compacting_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_LIVENESS_H_
