#ifndef KVRAID_MAPPING_MAPPING_H_
#define KVRAID_MAPPING_MAPPING_H_

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <thread>

#include "mapping/mover.h"
#include "mapping/tree.h"
#include "mapping/value_iterator.h"
#include "mapping/values.h"
#include "mapping/writer.h"

namespace rocksdb {
struct ColumnFamilyOptions;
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
  Mapping(std::unique_ptr<Values> values,
          std::shared_ptr<rocksdb::FileSystem> files, std::string database,
          std::shared_ptr<rocksdb::RateLimiter> limiter, bool read_only);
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
  // Before the tree closes. It stops the collector, and drops its handles.
  void Stop();

  const OwningProcess& owner() const { return owner_; }
  Tree& tree() { return tree_; }
  Values& values() { return *values_; }
  Mover& mover() { return mover_; }
  rocksdb::FileSystem& files() { return *files_; }
  const std::string& database() const { return database_; }
  // Null on the host.
  Mount* mount() { return values_->place().mount.get(); }
  double SeparatedRatio() const { return writer_.SeparatedRatio(); }

  // `original` is the batch that `edits` come from, if any.
  Status Write(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               rocksdb::WriteBatch* original);
  Status Get(const rocksdb::ReadOptions& options,
             rocksdb::ColumnFamilyHandle* family, const Slice& key,
             rocksdb::PinnableSlice* value);
  // Has `read_tree` fill `lookups`, and then resolves them.
  void Read(const rocksdb::ReadOptions& options,
            const std::vector<Lookup>& lookups,
            const std::function<void()>& read_tree);
  Status NewIterators(const rocksdb::ReadOptions& options,
                      const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                      std::vector<rocksdb::Iterator*>* iterators);

  const rocksdb::Snapshot* GetSnapshot();
  // A dropped column family can be read until its handle is destroyed.
  Status DropFamily(rocksdb::ColumnFamilyHandle* family);
  // Ends the view of a snapshot or of a dropped family's handle, if it has one.
  void EndView(const void* holder);

  // Reads every value that the latest state refers to, past the cache.
  Status VerifyValues();

  // Runs `deletion`, which drops table files of `family`.
  Status DeleteFiles(rocksdb::ColumnFamilyHandle* family,
                     const std::function<Status()>& deletion);
  // Counted. While it is paused the collector leaves the database alone.
  void PauseCollector();
  void ResumeCollector();
  // An error once the array has failed. The tree must not be asked to flush
  // then: RocksDB asserts if a memtable with a range deletion fails to twice.
  Status CheckCanFlush();
  // Makes every write so far durable.
  Status Sync();

 private:
  void BeginView(const void* holder, uint64_t epoch);
  void AvoidFlushDuringShutdown();
  std::string PurgeMarker() const;
  // At the first read, starts to read the tree into the block cache.
  void NoteRead();
  void Warm();

  const OwningProcess owner_;
  const std::unique_ptr<Values> values_;
  const std::shared_ptr<rocksdb::FileSystem> files_;
  const std::string database_;
  const bool read_only_;
  Tree tree_;
  Mover mover_;
  Writer writer_{tree_, *values_, mover_};
  IteratorContext iterators_{tree_, *values_};
  std::once_flag first_read_;
  std::thread warmer_;
  std::atomic<bool> stopping_ = false;

  Mutex deletion_mutex_;
  Mutex mutex_;
  std::map<const void*, std::unique_ptr<Readers::View>> views_
      GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MAPPING_H_
