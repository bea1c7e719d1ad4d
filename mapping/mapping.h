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

// A packed database: keys in an LSM tree, and all but small values apart from
// it. A write stores its values and then gives the tree their locations; a read
// asks the tree and then follows the location. RocksDB keeps the ordering,
// batches, snapshots and recovery. Thread-safe.
class Mapping {
 public:
  // Before the tree is opened, since its recovery may merge.
  Mapping(std::unique_ptr<Values> values, const rocksdb::DBOptions& options,
          std::string database, bool read_only);
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;

  // Turns the application's options for a column family into the tree's, and
  // back.
  void Adapt(rocksdb::ColumnFamilyOptions* options);
  static void Restore(rocksdb::ColumnFamilyOptions* options);
  // Once the tree is attached and its families are known.
  Status Start();
  // Does the flush that RocksDB does in closing, where it hides a failure
  // though writes without a WAL are then lost.
  Status FlushBeforeClosing();
  // These go round the closing of the tree. The first has the collector leave
  // it, and drops its handles.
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
  // Null on the host.
  Mount* mount() { return values_->directory().mount.get(); }

  // `take` asks the tree for it.
  const rocksdb::Snapshot* GetSnapshot(
      absl::FunctionRef<const rocksdb::Snapshot*()> take);
  void ReleaseSnapshot(const rocksdb::Snapshot* snapshot);
  // A dropped column family can be read until its handle is destroyed.
  Status DropFamily(rocksdb::ColumnFamilyHandle* family);
  void OnHandleDestroyed(const rocksdb::ColumnFamilyHandle* handle);
  void OnFlushed();
  // NoSpace unless that many more bytes of the application's fit on the array.
  Status AwaitRoom(uint64_t bytes);

  // For a secondary instance, whose state changes though it writes nothing.
  // Call the first before any read. A basis is as in PinnedStates, and may be
  // null.
  void Follow(PinnedStates::Pin remote_pin);
  Status CatchUp(
      const std::function<Status(PinnedStates::Pin* remote_pin)>& catch_up);

  // Runs `change`, which adds or drops table files of any family, but uncovers
  // no older entry of a key.
  Status ChangeTables(const std::function<Status()>& change);
  // Runs `deletion`, which drops table files of `family` within `ranges`.
  Status DeleteFiles(rocksdb::ColumnFamilyHandle* family,
                     std::span<const KeyRange> ranges,
                     const std::function<Status()>& deletion);
  // Counted. They go round a pause of the tree's background work, in which the
  // mapping must not wait for a flush or a compaction.
  void OnPause();
  void OnContinue();
  // An error once the array has failed. The tree must not be asked to flush
  // then: RocksDB asserts if a memtable with a range deletion fails to twice.
  Status CheckCanFlush();
  // Makes every write so far durable.
  Status Sync();

 private:
  // Whether a collector may take records from under its readers.
  bool pins() const { return values_->packer() != nullptr; }
  void AvoidFlushDuringShutdown();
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
  // These two are there if it has a store.
  const std::unique_ptr<Liveness> liveness_;
  std::optional<Databases::Registration> registration_;
  Admission admission_{tree_, *values_};
  Writer writer_{tree_,           *values_,  admission_, quota_,
                 liveness_.get(), counters_, read_only_};
  Reader reader_{tree_,           *values_,  pinned_states_,
                 liveness_.get(), counters_, read_only_};
  std::atomic<bool> started_ = false;
  std::atomic<bool> stopping_ = false;
  Mutex deletion_mutex_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MAPPING_H_
