// The registry of the older states that readers of one database can still see:
// those of snapshots, iterators, and copies under way. A liveness scan goes
// through each, so a reader keeps alive the records that it can see, and no
// others. liveness.h explains why a scan misses none.
//
// An iterator cannot be scanned while the application uses it. So each has a
// shadow iterator: a second iterator on the same state, which only liveness
// scans use.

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

// Pinned states and scans take their numbers from one rising sequence, which
// tells which began first. Thread-safe.
class PinnedStates {
 public:
  struct State {
    const char* kind = nullptr;  // For messages, as in "a snapshot".
    Deadline since = Clock::now();
    // The number of the pinned state that first saw this state: its own, or for
    // an iterator on a snapshot, the snapshot's.
    uint64_t born = 0;
    uint64_t counted = 0;  // The number of the last scan to count it, or 0.
    // These two are set for a snapshot. A transaction's snapshot may be
    // released before it is removed from here, so the pointer is a key, and
    // never followed.
    const rocksdb::Snapshot* snapshot = nullptr;
    uint64_t sequence = 0;
    // Stands in for the snapshot of the iterators on this state, and so must
    // outlive them.
    std::shared_ptr<const rocksdb::Snapshot> sequence_only;
    std::shared_ptr<rocksdb::Iterator> shadow;  // Set for an iterator.
    std::shared_ptr<void> remote_pin;           // See set_remote_pin().
    // Set for a copy: an image of each state that the copy may end up with.
    std::vector<DirectoryImage> images;
  };
  // A state stays pinned for as long as its Pin exists.
  using Pin = std::shared_ptr<void>;

  explicit PinnedStates(Tree& tree) : tree_(tree) {}

  // Calls `take` to get a snapshot from the tree, and pins its state until
  // ReleaseSnapshot().
  const rocksdb::Snapshot* GetSnapshot(
      absl::FunctionRef<const rocksdb::Snapshot*()> take);
  void ReleaseSnapshot(const rocksdb::Snapshot* snapshot);
  // Pins the state of a snapshot that RocksDB releases by itself, when the last
  // pointer to it goes. Unless it came from GetSnapshot(), either no write may
  // have taken effect since it was made, or LockForNewPin() must have been held
  // since before then. Does nothing if it is null.
  void AddSnapshot(const std::shared_ptr<const rocksdb::Snapshot>& snapshot);
  // Unpins the snapshots from AddSnapshot() that RocksDB has released.
  void Sweep();
  // Opens an iterator of the tree for each of `families`, all on one state, and
  // yields a pin for each.
  Status NewIterators(const rocksdb::ReadOptions& options,
                      const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                      std::vector<rocksdb::Iterator*>* iterators,
                      std::vector<Pin>* pins);

  // Keeps scans from capturing the database. Hold it from listing a copy's
  // files or making a snapshot until AddCopy() or AddSnapshot() has returned.
  [[nodiscard]] std::shared_lock<RwMutex> LockForNewPin() {
    return std::shared_lock(new_pin_mutex_);
  }
  // Pins the states of a checkpoint or backup that is under way.
  Pin AddCopy(std::vector<DirectoryImage> images);
  // Returns the sequence number up to which a copy must have every write.
  // Without those writes, the table files may refer to records that have been
  // collected.
  uint64_t needed_sequence() const { return needed_sequence_; }

  // For a secondary instance whose array another process holds. That process's
  // scans cannot see the states that are pinned here. So each iterator that is
  // opened from now on holds `remote_pin`, which keeps its values alive there.
  // The caller holds new_pin_mutex() exclusively.
  void set_remote_pin(Pin remote_pin) { remote_pin_ = std::move(remote_pin); }

  // The rest is for the collector.

  // No state can be pinned while this is held exclusively.
  RwMutex& new_pin_mutex() { return new_pin_mutex_; }
  // Raises needed_sequence() to the latest write, since records that any write
  // so far has superseded may be collected.
  void RaiseNeededSequence();
  bool empty() const;
  // Returns the states of the copies that are under way.
  std::vector<State> Copies() const;
  // Returns a number taken when the latest copy began, whether or not that has
  // ended.
  uint64_t last_copy() const { return last_copy_; }
  // Returns a number for a scan, above that of every state pinned so far and
  // below that of any pinned later.
  uint64_t TakeNumber();
  // Finds the next snapshot or iterator after `*cursor` whose state is older
  // than the scan `scan_number` and not yet counted by it, and marks it as
  // counted. Yields an iterator for each family that it sees, and `state`,
  // which must outlive their use. Start with a cursor of 0. Returns false if
  // none is left.
  bool NextUncounted(
      uint64_t scan_number, uint64_t* cursor, State* state,
      std::vector<std::shared_ptr<rocksdb::Iterator>>* iterators);

 private:
  // `parent` is the snapshot that an iterator takes its state from, if any.
  Pin Add(State state, const rocksdb::Snapshot* parent = nullptr);
  // Pins the state of `snapshot`, and returns its number.
  uint64_t Register(const rocksdb::Snapshot& snapshot) REQUIRES(mutex_);

  void Remove(uint64_t number);

  Tree& tree_;
  // Held shared from when a reader chooses a state until that is in `states_`.
  RwMutex new_pin_mutex_;
  Pin remote_pin_;
  std::atomic<uint64_t> needed_sequence_ = 0;
  std::atomic<uint64_t> last_copy_ = 0;

  mutable Mutex mutex_;
  uint64_t next_number_ GUARDED_BY(mutex_) = 1;
  // By number.
  std::map<uint64_t, State> states_ GUARDED_BY(mutex_);
  // The number of each snapshot's state.
  std::map<const rocksdb::Snapshot*, uint64_t> snapshots_ GUARDED_BY(mutex_);
  // The snapshots from AddSnapshot(), by number.
  std::map<uint64_t, std::weak_ptr<const rocksdb::Snapshot>> shared_
      GUARDED_BY(mutex_);
};

// Calls DB::NewIterators(), or for one family DB::NewIterator().
Status OpenIterators(rocksdb::DB& db, const rocksdb::ReadOptions& options,
                     const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                     std::vector<rocksdb::Iterator*>* iterators);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_PINNED_STATES_H_
