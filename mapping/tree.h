#ifndef KVRAID_MAPPING_TREE_H_
#define KVRAID_MAPPING_TREE_H_

#include <atomic>
#include <functional>
#include <memory>
#include <span>

#include "mapping/edits.h"
#include "mapping/families.h"
#include "mapping/gate.h"
#include "mapping/memory_index.h"
#include "mapping/stored_value.h"

namespace rocksdb {
struct WriteOptions;
}

namespace kvraid {

// The LSM tree that maps keys to stored values, with its index in memory if it
// has one. Thread-safe once attached.
class Tree {
 public:
  explicit Tree(bool memory_index)
      : index_(memory_index ? std::make_unique<MemoryIndex>() : nullptr) {}

  void Attach(rocksdb::DB* db) { db_ = db; }
  rocksdb::DB& db() const { return *db_; }
  Families& families() { return families_; }
  // Null unless `mapping=memory`.
  MemoryIndex* index() const { return index_.get(); }
  // Rises with anything that may have made garbage.
  std::atomic<uint64_t>& changes() { return changes_; }
  uint64_t writes() const { return writes_; }

  // The application's write of `batch`, which has `edits`.
  Status Write(const rocksdb::WriteOptions& options,
               std::span<const Edit> edits, rocksdb::WriteBatch* batch);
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
  // The same for the locations in every family.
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
  Status WriteIndexed(const rocksdb::WriteOptions& options,
                      std::span<const Edit> edits, rocksdb::WriteBatch* batch);
  Status ForgetRange(const Edit& edit);

  rocksdb::DB* db_ = nullptr;
  Families families_;
  const std::unique_ptr<MemoryIndex> index_;
  Gate write_gate_;  // Shared by writers. DeleteIfAt() has it to itself.
  std::atomic<uint64_t> changes_ = 0;
  std::atomic<uint64_t> writes_ = 0;
  std::atomic<bool> has_failed_write_ = false;
  // Counts of the writes that skipped the WAL.
  std::atomic<uint64_t> unlogged_begun_ = 0;
  std::atomic<uint64_t> unlogged_ended_ = 0;
  std::atomic<uint64_t> unlogged_flushed_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_H_
