// One open packed database: keys in an LSM tree, and all but small values apart
// from it. A write stores its values and then gives the tree their locations. A
// read asks the tree and then follows the location. RocksDB still does the
// ordering, batches, snapshots and recovery.
//
// Mapping owns the pieces that do this, and keeps the collector informed of
// what the database can still read. Its owner opens and closes the tree, in
// this order: construct the Mapping, Adapt() the options, open and attach the
// tree, Start(); and then FlushBeforeClosing(), Stop(), close the tree,
// OnClosed().

#ifndef KVRAID_MAPPING_MAPPING_H_
#define KVRAID_MAPPING_MAPPING_H_

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "mapping/callbacks/merged_values.h"
#include "mapping/gc/liveness.h"
#include "mapping/read/reader.h"
#include "mapping/tree/counters.h"
#include "mapping/tree/tree.h"
#include "mapping/values/values.h"
#include "mapping/write/dangling_keys.h"
#include "mapping/write/space_quota.h"
#include "mapping/write/writer.h"

namespace rocksdb {
struct ColumnFamilyOptions;
struct DBOptions;

class Snapshot;
}  // namespace rocksdb

namespace kvraid {

// Thread-safe.
class Mapping {
 public:
  // Construct it before the tree is opened, since recovery may merge, and so
  // read values. `database` is the path of the database's directory.
  Mapping(std::unique_ptr<Values> values, const rocksdb::DBOptions& options,
          std::string database, bool read_only);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;

  // Turns the application's options for a column family into the tree's, and
  // back.
  void Adapt(rocksdb::ColumnFamilyOptions* options);
  static void Restore(rocksdb::ColumnFamilyOptions* options);
  // Finishes the open: completes any purge of dangling keys, lets the collector
  // use this instance, and adopts any real value files. Call it once the tree
  // is attached and its column families are known.
  Status Start();
  // Flushes any writes that skipped the WAL. RocksDB does that as it closes,
  // but hides a failure, though those writes are then lost.
  Status FlushBeforeClosing();
  // Call Stop() before the tree closes, and OnClosed() after. Stop() ends the
  // background work and the collector's use of the tree, and drops the
  // mapping's own column family handles.
  void Stop();
  void OnClosed() {
    merged_.EndAll();
    registration_.reset();
  }

  const OwningProcess& owner() const { return owner_; }
  Reader& reader() { return reader_; }
  Writer& writer() { return writer_; }
  Tree& tree() { return tree_; }
  Values& values() { return *values_; }
  PinnedStates& pinned_states() { return pinned_states_; }
  MergedValues& merged() { return merged_; }
  const Counters& counters() const { return counters_; }
  rocksdb::FileSystem& files() { return *files_; }
  const std::string& database() const { return database_; }
  // Null for a database that is not on an array that this process holds.
  Mount* mount() { return values_->directory().mount.get(); }

  // Returns the snapshot that `take` gets from the tree, whose values stay
  // alive until ReleaseSnapshot(). Returns null in a forked child.
  const rocksdb::Snapshot* GetSnapshot(
      absl::FunctionRef<const rocksdb::Snapshot*()> take);
  void ReleaseSnapshot(const rocksdb::Snapshot* snapshot);
  // Drops a column family. It can still be read until its handle is destroyed,
  // which OnHandleDestroyed() must be told of.
  Status DropFamily(rocksdb::ColumnFamilyHandle* family);
  void OnHandleDestroyed(const rocksdb::ColumnFamilyHandle* handle);
  // Call it after each flush of the tree.
  void OnFlushed();
  // Waits until `bytes` more of the application's data fit on the array.
  // Returns NoSpace if the collector cannot make that much room.
  Status AwaitRoom(uint64_t bytes);

  // These two are for a secondary instance, whose state changes though it
  // writes nothing. Call Follow() before any read. CatchUp() runs `catch_up`,
  // which advances the tree and may give a new remote pin. A remote pin keeps
  // values alive in the process that holds the array, and may be null: see
  // PinnedStates::set_remote_pin().
  void Follow(PinnedStates::Pin remote_pin);
  Status CatchUp(
      const std::function<Status(PinnedStates::Pin* remote_pin)>& catch_up);

  // Runs `change`, which adds or drops table files of any family, but uncovers
  // no older entry of a key.
  Status ChangeTables(const std::function<Status()>& change);
  // Runs `deletion`, which drops table files of `family` within `ranges`. Then
  // deletes any keys that this has uncovered and whose records are gone. After
  // a crash, the next open finishes that.
  Status DeleteFiles(rocksdb::ColumnFamilyHandle* family,
                     std::span<const KeyRange> ranges,
                     const std::function<Status()>& deletion);
  // Call OnPause() before the tree's background work is paused, and
  // OnContinue() after it resumes. The calls nest. In between, the mapping does
  // not wait for a flush or a compaction.
  void OnPause();
  void OnContinue();
  // Returns an error once the array has failed, or in a forked child. The tree
  // must not be asked to flush then: RocksDB asserts if the flush of a memtable
  // with a range deletion fails twice.
  Status CheckCanFlush();
  // Makes every write to the array so far durable. Does nothing off an array.
  Status Sync();

 private:
  // Whether this instance writes to a store. The collector may then take
  // records from under its readers, so they have to pin their states.
  bool writes_to_store() const { return values_->packer() != nullptr; }
  void AvoidFlushDuringShutdown();
  // Returns the path of the file that exists while the tree may have dangling
  // keys.
  std::string PurgeMarker() const;

  const OwningProcess owner_;
  const std::unique_ptr<Values> values_;
  const std::shared_ptr<rocksdb::FileSystem> files_;
  const std::string database_;
  const bool read_only_;
  const Counters counters_;
  SpaceQuota quota_;
  Tree tree_;
  PinnedStates pinned_states_{tree_};
  MergedValues merged_{*values_, tree_.families()};
  // These two are empty unless the database has a store.
  const std::unique_ptr<Liveness> liveness_;
  std::optional<Databases::Registration> registration_;
  Admission admission_{tree_, *values_};
  Writer writer_{tree_,           *values_,  admission_, quota_,
                 liveness_.get(), counters_, read_only_};
  Reader reader_{tree_,           *values_,  pinned_states_,
                 liveness_.get(), counters_, read_only_};
  std::atomic<bool> started_ = false;
  std::atomic<bool> stopping_ = false;
  Mutex deletion_mutex_;  // Lets one DeleteFiles() run at a time.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MAPPING_H_
