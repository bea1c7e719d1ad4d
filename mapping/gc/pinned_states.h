#ifndef KVRAID_MAPPING_GC_PINNED_STATES_H_
#define KVRAID_MAPPING_GC_PINNED_STATES_H_

#include <map>
#include <memory>
#include <shared_mutex>
#include <vector>

#include "mapping/gc/directory_image.h"
#include "mapping/tree/tree.h"

namespace rocksdb {
class Iterator;
struct ReadOptions;
class Snapshot;
}  // namespace rocksdb

namespace kvraid {

// The readers of one writable database that see an older state than its latest:
// snapshots, iterators, and copies that are being made. A liveness scan scans
// each, so a reader keeps the records that it can see, and no others.
// Thread-safe.
//
// An iterator cannot be scanned while the application uses it. So each has a
// shadow iterator: a second iterator on the same state, which only liveness
// scans use.
class PinnedStates {
 public:
  struct State {
    const char* kind = nullptr;  // For people, as in "a snapshot".
    Deadline since = Clock::now();
    uint64_t born = 0;     // The number of the view that first saw its state.
    uint64_t counted = 0;  // The last liveness scan to have counted that state.
    // Of a snapshot. A transaction's may be released before its view ends, so
    // the pointer is only its name.
    const rocksdb::Snapshot* snapshot = nullptr;
    uint64_t sequence = 0;
    std::shared_ptr<const rocksdb::Snapshot>
        sequence_only;  // For its iterators.
    std::shared_ptr<rocksdb::Iterator> shadow;
    std::shared_ptr<void> remote_pin;    // See set_basis().
    std::vector<DirectoryImage> images;  // Of what a copy may come to hold.
  };
  // A view lasts as long as this does.
  using Pin = std::shared_ptr<void>;

  explicit PinnedStates(Tree& tree) : tree_(tree) {}

  // `take` asks the tree for it.
  const rocksdb::Snapshot* GetSnapshot(
      absl::FunctionRef<const rocksdb::Snapshot*()> take);
  void ReleaseSnapshot(const rocksdb::Snapshot* snapshot);
  // For a snapshot that RocksDB releases by itself, with the last pointer.
  // Unless it came from GetSnapshot(), either no write has taken effect since
  // it was made or LockForNewPin() has been held. It may be null.
  void AddSnapshot(const std::shared_ptr<const rocksdb::Snapshot>& snapshot);
  // Ends the views of those that have been released.
  void Sweep();
  // The tree's iterators, all on one state, and a pin for each.
  Status NewIterators(const rocksdb::ReadOptions& options,
                      const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                      std::vector<rocksdb::Iterator*>* iterators,
                      std::vector<Pin>* pins);

  // A copy is listed or a snapshot made, and then added, under this.
  [[nodiscard]] std::shared_lock<RwMutex> LockForNewPin() {
    return std::shared_lock(new_pin_mutex_);
  }
  Pin AddCopy(std::vector<DirectoryImage> images);
  // Without the writes up to this sequence number, the table files may refer to
  // records that have been collected.
  uint64_t needed_sequence() const { return needed_sequence_; }

  // Another process's liveness scan sees no view of this one's. So each that
  // begins from now on keeps `remote_pin`, which keeps its values. Hold the
  // gate.
  void set_remote_pin(Pin remote_pin) { remote_pin_ = std::move(remote_pin); }

  // The rest is for the collector.

  // No view begins while this is held.
  RwMutex& new_pin_mutex() { return new_pin_mutex_; }
  // Says that records may be collected on the strength of every write so far.
  void RelyOnWal();
  bool empty() const;
  std::vector<State> Copies() const;
  // The number of the latest copy, whether or not it has ended.
  uint64_t last_copy() const { return last_copy_; }
  // The number that the next view will have. It also names a liveness scan.
  uint64_t TakeNumber();
  // Gives the next snapshot or iterator after `*cursor` whose state is from
  // before `scan_number`, and which that has not counted, with an iterator for
  // each family that it sees. Keep `state` while those are used. False if there
  // is none.
  bool NextUncounted(
      uint64_t scan_number, uint64_t* cursor, State* state,
      std::vector<std::shared_ptr<rocksdb::Iterator>>* iterators);

 private:
  // `parent` is the snapshot that it takes its state from, if any.
  Pin Add(State state, const rocksdb::Snapshot* parent = nullptr);
  uint64_t Register(const rocksdb::Snapshot& snapshot) REQUIRES(mutex_);

  void Remove(uint64_t number);

  Tree& tree_;
  RwMutex new_pin_mutex_;  // Shared from when a state is chosen until its view
                           // is added.
  Pin remote_pin_;
  std::atomic<uint64_t> needed_sequence_ = 0;
  std::atomic<uint64_t> last_copy_ = 0;

  mutable Mutex mutex_;
  uint64_t next_number_ GUARDED_BY(mutex_) = 1;
  std::map<uint64_t, State> states_ GUARDED_BY(mutex_);
  std::map<const rocksdb::Snapshot*, uint64_t> snapshots_ GUARDED_BY(mutex_);
  std::map<uint64_t, std::weak_ptr<const rocksdb::Snapshot>> shared_
      GUARDED_BY(mutex_);
};

// DB::NewIterators(), or for one family DB::NewIterator().
Status OpenIterators(rocksdb::DB& db, const rocksdb::ReadOptions& options,
                     const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                     std::vector<rocksdb::Iterator*>* iterators);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_PINNED_STATES_H_
