#ifndef KVRAID_MAPPING_MAPPING_H_
#define KVRAID_MAPPING_MAPPING_H_

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "mapping/callbacks/merged_values.h"
#include "mapping/gc/liveness.h"
#include "mapping/read/counters.h"
#include "mapping/read/value_iterator.h"
#include "mapping/read/warmer.h"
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
  void NoteClosed() {
    merged_.EndAll();
    registration_.reset();
  }

  const OwningProcess& owner() const { return owner_; }
  Tree& tree() { return tree_; }
  Values& values() { return *values_; }
  Views& views() { return views_; }
  MergedValues& merged() { return merged_; }
  const Counters& counters() const { return counters_; }
  rocksdb::FileSystem& files() { return *files_; }
  const std::string& database() const { return database_; }
  // Null on the host.
  Mount* mount() { return values_->place().mount.get(); }

  // `original` is the batch that `edits` come from, if any.
  Status Write(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               rocksdb::WriteBatch* original);
  // For transactions. See Writer.
  Status Commit(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                Tree::Writing write);
  Status Prepare(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                 const std::string& name, Tree::Writing write,
                 Prepared::Id* id);
  Status CommitPrepared(const rocksdb::WriteOptions& options,
                        std::span<Edit> edits, size_t late, Prepared::Id id,
                        Tree::Writing write);
  Status RollbackPrepared(Prepared::Id id, Tree::Writing write);
  Status Get(const rocksdb::ReadOptions& options,
             rocksdb::ColumnFamilyHandle* family, const Slice& key,
             rocksdb::PinnableSlice* value);
  // Has `read_tree` fill `lookups`, and then resolves them. It may do so again.
  void Read(const rocksdb::ReadOptions& options,
            const std::vector<Lookup>& lookups,
            const std::function<void()>& read_tree);
  Status NewIterators(const rocksdb::ReadOptions& options,
                      const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                      std::vector<rocksdb::Iterator*>* iterators);

  // `take` asks the tree for it.
  const rocksdb::Snapshot* GetSnapshot(
      absl::FunctionRef<const rocksdb::Snapshot*()> take);
  void ReleaseSnapshot(const rocksdb::Snapshot* snapshot);
  // A dropped column family can be read until its handle is destroyed.
  Status DropFamily(rocksdb::ColumnFamilyHandle* family);
  void NoteHandleDestroyed(const rocksdb::ColumnFamilyHandle* handle);
  void NoteFlushed();
  // NoSpace unless that many more bytes of the application's fit on the array.
  Status AwaitRoom(uint64_t bytes);

  // For a secondary instance, whose state changes though it writes nothing.
  // Call the first before any read. A basis is as in Views, and may be null.
  void Follow(Views::Pin basis);
  Status CatchUp(const std::function<Status(Views::Pin* basis)>& catch_up);

  // Reads every value that the latest state refers to, past the cache.
  Status VerifyValues();

  // Runs `deletion`, which drops table files of `family` within `ranges`.
  Status DeleteFiles(rocksdb::ColumnFamilyHandle* family,
                     std::span<const KeyRange> ranges,
                     const std::function<Status()>& deletion);
  // Counted. They go round a pause of the tree's background work, in which the
  // mapping must not wait for a flush or a compaction.
  void NotePause();
  void NoteContinue();
  // An error once the array has failed. The tree must not be asked to flush
  // then: RocksDB asserts if a memtable with a range deletion fails to twice.
  Status CheckCanFlush();
  // Makes every write so far durable.
  Status Sync();

 private:
  // Whether a collector may take records from under its readers.
  bool pins() const { return values_->packer() != nullptr; }
  Status CheckCanWrite(const rocksdb::WriteOptions& options,
                       std::span<const Edit> edits);
  // For a read that has found a value missing.
  Status PrepareToReadAgain(const rocksdb::ReadOptions& options);
  void AvoidFlushDuringShutdown();
  std::string PurgeMarker() const;
  // For any read but a Get.
  void NoteRead();
  // Reads the latest value by way of the index, if that has the key's location.
  bool GetByFingerprint(const FingerprintIndex& index,
                        const rocksdb::ReadOptions& options, FamilyKey key,
                        rocksdb::PinnableSlice* value);
  // Tells the indexes of what the tree had for a key at the time `read_at` of
  // the `fingerprints`, which may be null.
  void NoteFoundInTree(FamilyKey key, std::string_view stored,
                       FingerprintIndex* fingerprints, uint64_t read_at);

  const OwningProcess owner_;
  const std::unique_ptr<Values> values_;
  const std::shared_ptr<rocksdb::FileSystem> files_;
  const std::string database_;
  const bool read_only_;
  const Counters counters_;
  SpaceQuota quota_;
  Tree tree_;
  Views views_{tree_};
  MergedValues merged_{*values_, tree_.families()};
  // These two are there if it has a store.
  const std::unique_ptr<Liveness> liveness_;
  std::optional<Databases::Registration> registration_;
  Admission admission_{tree_, *values_};
  Writer writer_{tree_, *values_, admission_, liveness_.get()};
  IteratorContext iterators_{tree_, *values_, counters_,
                             pins() ? &views_ : nullptr};
  Warmer warmer_{tree_, *values_, /*may_index=*/pins() &&
                                      values_->cache().block_cache() &&
                                      mount()->array().options().mapping ==
                                          ArrayOptions::Mapping::kAuto};
  std::atomic<bool> started_ = false;
  std::atomic<bool> stopping_ = false;
  Mutex deletion_mutex_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MAPPING_H_
