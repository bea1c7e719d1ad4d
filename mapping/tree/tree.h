// The LSM tree that maps keys to stored values, with its index in memory if it
// has one.
//
// Every write to the tree must go through Write() or RunBulkChange(). They
// keep the indexes true, and record what the collector needs to know: that
// garbage may have been made, and whether a crash would go back to another
// state than the memtables show.

#ifndef KVRAID_MAPPING_TREE_TREE_H_
#define KVRAID_MAPPING_TREE_TREE_H_

#include <absl/functional/function_ref.h>

#include <atomic>
#include <functional>
#include <memory>
#include <span>

#include "devices/base/rw_mutex.h"
#include "mapping/encoding/edits.h"
#include "mapping/encoding/stored_value.h"
#include "mapping/index/fingerprint_index.h"
#include "mapping/index/memory_index.h"
#include "mapping/tree/families.h"
#include "mapping/tree/prepared.h"

namespace kvraid {

// Thread-safe once Attach() has been called.
class Tree {
 public:
  Tree(bool memory_index, bool archives_wals)
      : index_(memory_index ? std::make_unique<MemoryIndex>() : nullptr),
        archives_wals_(archives_wals) {}

  void Attach(rocksdb::DB* db) { db_ = db; }
  rocksdb::DB& db() const { return *db_; }
  Families& families() { return families_; }
  PreparedTransactions& prepared() { return prepared_; }
  // Returns null unless `mapping=memory`.
  MemoryIndex* index() const { return index_.get(); }
  // Returns the index that UseFingerprints() installed, or null. A range
  // deletion or RunBulkChange() drops it, as does a write that may have been
  // left half done.
  std::shared_ptr<FingerprintIndex> fingerprints() const;
  // Installs `index`, which every write keeps up to date from then on. Returns
  // false if a wholesale change or a stalled write is under way, or if a write
  // has failed.
  bool UseFingerprints(std::shared_ptr<FingerprintIndex> index);
  void DropFingerprints();
  // Drops the fingerprint index unless it still suits the block cache, which
  // the application can change at any time.
  void CheckFingerprints();
  // Whether the database archives its WALs, which then keep their values alive.
  // See LoggedValues.
  bool archives_wals() const { return archives_wals_; }
  // A count that rises with anything that may have made garbage.
  std::atomic<uint64_t>& changes() { return changes_; }
  // The number of calls of Write() that have ended.
  uint64_t writes() const { return writes_; }

  // Gives RocksDB a batch, by DB::Write() or by way of a transaction.
  using Writing = absl::FunctionRef<Status()>;
  // Calls `write`, which makes the application's write of `edits`, and updates
  // the indexes. `unlogged` says that some of the edits skip the WAL.
  Status Write(std::span<const Edit> edits, bool unlogged, Writing write);
  // Runs a `change` to `families` that does not list its keys, such as an
  // ingestion. The memory index forgets those families, and the fingerprint
  // index is dropped.
  Status RunBulkChange(std::span<const uint32_t> families,
                       const std::function<Status()>& change);
  // Waits a moment for the writes that are under way. Returns false if one of
  // them, or a RunBulkChange(), has still not ended.
  bool AwaitChanges();
  // Deletes `key`, unless it no longer has that `location`. Other writers wait
  // meanwhile.
  Status DeleteIfAt(const Family& family, std::string_view key,
                    const Location& location);

  // Whether a crash would lose writes that skipped the WAL. It may be true for
  // a while after RocksDB has flushed them by itself.
  bool has_unlogged_writes() const {
    return unlogged_begun_ != unlogged_flushed_;
  }
  // Whether a write has failed in such a way that the WAL may have a batch that
  // the memtables lack.
  bool has_failed_write() const { return has_failed_write_; }
  // Whether room is set aside for values that a flush may merge and write
  // again.
  bool flush_grows() const { return flush_grows_; }
  void set_flush_grows(bool grows) { flush_grows_ = grows; }
  // Whether the next flushes may leave writes waiting for a compaction.
  bool IsAboutToStop() const;
  // Flushes every family. Without `wait` it only starts the flushes.
  Status FlushAll(bool wait);
  // Calls `flush`, which must flush every family and wait. If it succeeds, the
  // earlier writes that skipped the WAL count as flushed.
  Status FlushBy(const std::function<Status()>& flush);

  // Reads what `key` has now, without merging. Sets `stored` to nullopt if the
  // key has no location. The result has only its `kind` and `location`.
  Status Probe(const Family& family, std::string_view key,
               std::optional<StoredValue>* stored) const;
  // Visits the keys from `begin` up to but not including `end`, either of which
  // may be null, with their stored values, without merging. Returns Aborted if
  // `visit` returns false.
  Status Scan(const Family& family, const Slice* begin, const Slice* end,
              const std::function<bool(const Slice&, const Slice&)>& visit,
              bool fill_cache = false) const;
  // Visits the locations in every prepared transaction and family, without
  // merging. Returns Aborted if `visit` returns false.
  Status ForEachLocation(
      const std::function<bool(const Location&)>& visit) const;
  // Whether the whole tree should be read into the block cache. A Get is one
  // device read only if its block of the tree is cached, so that pays for a
  // tree that takes at most half of the cache, and has no memory index.
  bool IsWorthCaching() const;
  // Fills the memory index, if there is one. Call it before anything is
  // written.
  Status LoadIndex();
  // Reads from the tree a key that the memory index did not know, and enters
  // it. There must be such an index.
  void Reindex(const Family& family, std::string_view key);

 private:
  Status WriteIndexed(std::span<const Edit> edits, Writing write);
  Status WriteFingerprinted(std::span<const Edit> edits, Writing write);
  // Removes from the memory index the keys that a range deletion covers.
  Status ForgetRange(const Edit& edit);

  rocksdb::DB* db_ = nullptr;
  Families families_;
  PreparedTransactions prepared_;
  const std::unique_ptr<MemoryIndex> index_;
  const bool archives_wals_;
  RwMutex write_mutex_;  // Shared by writers. DeleteIfAt() has it to itself.
  mutable Mutex mutex_;
  std::shared_ptr<FingerprintIndex> fingerprints_ GUARDED_BY(mutex_);
  // Lets writers skip the mutex when there is no fingerprint index.
  std::atomic<bool> has_fingerprints_ = false;
  std::atomic<int> bulk_changes_ = 0;  // How many are under way.
  std::atomic<uint64_t> changes_ = 0;
  std::atomic<uint64_t> writes_ = 0;
  std::atomic<bool> has_failed_write_ = false;
  std::atomic<bool> flush_grows_ = false;
  // The numbers of writes that skipped the WAL and have begun, have ended, and
  // are known to be flushed.
  std::atomic<uint64_t> unlogged_begun_ = 0;
  std::atomic<uint64_t> unlogged_ended_ = 0;
  std::atomic<uint64_t> unlogged_flushed_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_TREE_H_
