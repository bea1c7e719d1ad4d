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

// The LSM tree that maps keys to stored values, with its index in memory if it
// has one. Thread-safe once attached.
class Tree {
 public:
  Tree(bool memory_index, bool archives_wals)
      : index_(memory_index ? std::make_unique<MemoryIndex>() : nullptr),
        archives_wals_(archives_wals) {}

  void Attach(rocksdb::DB* db) { db_ = db; }
  rocksdb::DB& db() const { return *db_; }
  Families& families() { return families_; }
  Prepared& prepared() { return prepared_; }
  // Null unless `mapping=memory`.
  MemoryIndex* index() const { return index_.get(); }
  // Null unless it has been given one. A change to keys that are not listed
  // drops it, as does a write that may have been left half done.
  std::shared_ptr<FingerprintIndex> fingerprints() const;
  // Every write keeps `index` up to date from now on. Returns false if there is
  // such a change, or a stalled write, under way.
  bool UseFingerprints(std::shared_ptr<FingerprintIndex> index);
  void DropFingerprints();
  // Drops it unless it still suits the block cache, which the application can
  // change at any time.
  void CheckFingerprints();
  // If so, its WALs keep their values. See LoggedValues.
  bool archives_wals() const { return archives_wals_; }
  // Rises with anything that may have made garbage.
  std::atomic<uint64_t>& changes() { return changes_; }
  uint64_t writes() const { return writes_; }

  // Gives RocksDB a batch, by DB::Write() or by way of a transaction.
  using Writing = absl::FunctionRef<Status()>;
  // The application's `write` of `edits`. Some may be `unlogged`: without a
  // WAL.
  Status Write(std::span<const Edit> edits, bool unlogged, Writing write);
  // Runs a change to keys that are not listed, in those families.
  Status ChangeWholesale(std::span<const uint32_t> families,
                         const std::function<Status()>& change);
  // Deletes the key, unless it no longer has that location.
  Status DeleteIfAt(const Family& family, std::string_view key,
                    const Location& location);

  // Whether a crash would lose writes that skipped the WAL. It may be true for
  // a while after RocksDB has flushed them by itself.
  bool has_unlogged_writes() const {
    return unlogged_begun_ != unlogged_flushed_;
  }
  // Whether the WAL may have a batch that the memtables lack.
  bool has_failed_write() const { return has_failed_write_; }
  // Whether room is set aside for values that a flush may merge and write
  // again.
  bool flush_grows() const { return flush_grows_; }
  void set_flush_grows(bool grows) { flush_grows_ = grows; }
  // Whether the next flushes may leave writes waiting for a compaction.
  bool IsAboutToStop() const;
  // Flushes every family. Without `wait` it only starts to.
  Status FlushAll(bool wait);
  // Has `flush` flush every family, and takes note of that if it succeeds.
  Status FlushBy(const std::function<Status()>& flush);

  // What the key has now, without merging. Nothing if it has no location.
  Status Probe(const Family& family, std::string_view key,
               std::optional<StoredValue>* stored) const;
  // Visits the keys from `begin` to `end`, either of which may be null, with
  // what they have, without merging. Stops with Aborted if `visit` says so.
  Status Scan(const Family& family, const Slice* begin, const Slice* end,
              const std::function<bool(const Slice&, const Slice&)>& visit,
              bool fill_cache = false) const;
  // The same for the locations in every family and prepared transaction.
  Status ForEachLocation(
      const std::function<bool(const Location&)>& visit) const;
  // A Get is one device read only if its block of the tree is cached. So a tree
  // that takes at most half of the block cache is best read into it.
  bool IsWorthCaching() const;
  // Fills the index, if there is one, before anything is written.
  Status LoadIndex();
  // Puts a key that the index did not know into it.
  void Reindex(const Family& family, std::string_view key);

 private:
  Status WriteIndexed(std::span<const Edit> edits, Writing write);
  Status WriteFingerprinted(std::span<const Edit> edits, Writing write);
  Status ForgetRange(const Edit& edit);

  rocksdb::DB* db_ = nullptr;
  Families families_;
  Prepared prepared_;
  const std::unique_ptr<MemoryIndex> index_;
  const bool archives_wals_;
  RwMutex write_mutex_;  // Shared by writers. DeleteIfAt() has it to itself.
  mutable Mutex mutex_;
  std::shared_ptr<FingerprintIndex> fingerprints_ GUARDED_BY(mutex_);
  std::atomic<bool> has_fingerprints_ = false;  // It spares writers the mutex.
  std::atomic<int> wholesale_changes_ = 0;      // That are under way.
  std::atomic<uint64_t> changes_ = 0;
  std::atomic<uint64_t> writes_ = 0;
  std::atomic<bool> has_failed_write_ = false;
  std::atomic<bool> flush_grows_ = false;
  // Counts of the writes that skipped the WAL.
  std::atomic<uint64_t> unlogged_begun_ = 0;
  std::atomic<uint64_t> unlogged_ended_ = 0;
  std::atomic<uint64_t> unlogged_flushed_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_TREE_H_
