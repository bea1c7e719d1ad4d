#ifndef KVRAID_MAPPING_TREE_H_
#define KVRAID_MAPPING_TREE_H_

#include <atomic>
#include <functional>
#include <memory>
#include <shared_mutex>
#include <span>

#include "mapping/edits.h"
#include "mapping/families.h"
#include "mapping/gate.h"
#include "mapping/memory_index.h"
#include "mapping/stored_value.h"
#include "mapping/touched_keys.h"

namespace rocksdb {
struct WriteOptions;
}

namespace kvraid {

// A write that the collector makes, if the key has not changed.
struct Relocation {
  Edit put;
  std::shared_ptr<const Family> family;
  Location from;
  bool merged = false;  // It had operands when it was probed, and has no copy.
  std::string value;    // For `put` to point to.
};

// The LSM tree that maps keys to stored values, with what keeps the collector's
// writes from undoing the application's.
//
// The application writes with the gate shared, and afterwards marks its keys as
// touched. The collector clears the marks, checks the keys that it means to
// move, and copies their values. Then, with the gate to itself, it checks again
// those that were touched, and writes the rest. A second set of marks is as old
// as the census, and spares most keys the first check.
//
// Thread-safe once attached.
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

  // The application's write of `batch`, which has `edits`.
  Status Write(const rocksdb::WriteOptions& options,
               std::span<const Edit> edits, rocksdb::WriteBatch* batch);
  // Runs a change to keys that are not listed, in those families.
  Status ChangeWholesale(std::span<const uint32_t> families,
                         const std::function<Status()>& change);

  // A filter removes keys with no write, so a move could bring one back. That
  // is as if the filter had not yet run, provided that no reader saw the key
  // gone, and that the compaction was not asked for.
  [[nodiscard]] std::shared_lock<Gate> LockForRead();
  [[nodiscard]] std::shared_lock<std::shared_mutex> LockForCompaction();

  // What the key has now, without merging. Nothing if it has no location.
  Status Probe(const Family& family, std::string_view key,
               std::optional<StoredValue>* stored) const;
  // These go round a census's scan of the tree.
  void BeginCensus();
  void AdoptCensus();
  // Whether the key has what the adopted census found. For the collector alone.
  bool IsAsCounted(const Family& family, std::string_view key) const;
  // Begins a round of moves: call it before checking their keys.
  void Watch();
  // Writes each of `moves` whose key still has its old location. One with merge
  // operands over it is first passed to `merge`, to be given the merged value.
  // Incomplete if it should be tried again later.
  Status WriteMoves(std::span<Relocation> moves,
                    const std::function<Status(Relocation&)>& merge);

  // Sees that every write that has ended has reached the file system.
  Status LogWrites();
  bool has_unlogged_writes() const { return has_unlogged_writes_; }

  // Visits the keys from `begin` to `end`, either of which may be null, with
  // what they have, without merging. Stops with Aborted if `visit` says so.
  Status Scan(const Family& family, const Slice* begin, const Slice* end,
              const std::function<bool(const Slice&, const Slice&)>& visit,
              bool fill_cache = false) const;
  // A Get is one device read only if its block of the tree is cached. So a tree
  // that takes at most half of the block cache is best read into it.
  bool IsWorthCaching() const;
  // Fills the index, if there is one, before anything is written.
  Status LoadIndex();
  // Puts a key that the index did not know into it.
  void Reindex(const Family& family, std::string_view key);

 private:
  // With no key, it marks them all. The caller has the gate shared.
  void Touch(std::optional<std::string_view> key);
  Status WriteIndexed(const rocksdb::WriteOptions& options,
                      std::span<const Edit> edits, rocksdb::WriteBatch* batch);
  Status ForgetRange(const Edit& edit);

  rocksdb::DB* db_ = nullptr;
  Families families_;
  const std::unique_ptr<MemoryIndex> index_;

  Gate write_gate_;
  Gate read_gate_;
  std::shared_mutex compaction_gate_;
  // Guarded by `write_gate_`. Each is null while nobody watches.
  std::unique_ptr<TouchedKeys> touched_since_census_;
  std::unique_ptr<TouchedKeys> touched_in_census_;
  std::unique_ptr<TouchedKeys> touched_in_round_;
  std::atomic<uint64_t> changes_ = 0;
  std::atomic<bool> has_unlogged_writes_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_H_
