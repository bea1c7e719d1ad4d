// The open column families of one tree, with what the mapping needs to know of
// each. A Family is not changed once it is published: new options make a new
// one, so a caller may keep and read one without a lock.

#ifndef KVRAID_MAPPING_TREE_FAMILIES_H_
#define KVRAID_MAPPING_TREE_FAMILIES_H_

#include <atomic>
#include <map>
#include <memory>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/base/status.h"
#include "mapping/encoding/edits.h"

namespace rocksdb {
class ColumnFamilyHandle;
class DB;
class MergeOperator;
}  // namespace rocksdb

namespace kvraid {

class FamilyCompressor;

// What the mapping needs to know of a column family.
struct Family {
  uint32_t id = 0;
  // The mapping's own handle, since the application may destroy its handles at
  // any time.
  std::shared_ptr<rocksdb::ColumnFamilyHandle> handle;
  // Null if the family compresses nothing.
  std::shared_ptr<FamilyCompressor> compressor;
  // Whether it has a merge operator.
  bool merges = false;
  // Whether it has a compaction filter, which can change a value with no write.
  bool filtered = false;
  // Whether keys that compare equal always have the same bytes.
  bool exact_keys = false;
  bool compacts = false;  // Whether automatic compactions are on.
  uint64_t write_buffer_size = 0;
  // The number of tables in level 0 at which flushing its memtables would stop
  // writes.
  int level0_limit = 0;

  // Counts of the bytes written to the family. They outlast a change of its
  // options.
  struct Written {
    // The bytes of separated values, and of entries in the tree, since the
    // family was opened.
    std::atomic<uint64_t> separated = 0;
    std::atomic<uint64_t> in_tree = 0;
    // The bytes of separated values since Writer::FlushIfDue() last flushed the
    // family. They are counted only if it compacts with a filter, or the tree
    // archives its WALs.
    std::atomic<uint64_t> unflushed = 0;
  };
  std::shared_ptr<Written> written;

  // Whether a key's value can change only by a write of exactly that key. The
  // indexes in memory have keys of such families alone.
  bool changes_only_by_writes() const { return exact_keys && !filtered; }
};

// Returns `key` with the id of `family`. Null means the default family.
FamilyKey KeyIn(const rocksdb::ColumnFamilyHandle* family, const Slice& key);

// Thread-safe.
class Families {
 public:
  // Adds the family of `handle`, or records its new options.
  void Update(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* handle);
  // Marks a family as dropped. It can still be read until the application
  // destroys its `handle`.
  void Drop(const rocksdb::ColumnFamilyHandle* handle);
  // Forgets a dropped family when the application destroys `handle`. Returns
  // false if that handle was not given to Drop().
  bool ForgetDropped(const rocksdb::ColumnFamilyHandle* handle);
  // Releases every family. Call it before the tree closes.
  void Clear();

  // Whether any family has ever had a merge operator.
  bool any_merges() const { return any_merges_; }
  // Whether any family has ever had a compressor.
  bool any_compresses() const { return any_compresses_; }
  // Returns null if there is no such family, or it has been dropped.
  std::shared_ptr<const Family> Find(uint32_t id) const;
  std::vector<std::shared_ptr<const Family>> All() const;
  std::vector<uint32_t> AllIds() const;
  // Like Find() and All(), but include the dropped families that can still be
  // read.
  std::shared_ptr<const Family> FindReadable(uint32_t id) const;
  std::vector<std::shared_ptr<const Family>> AllReadable() const;
  // Returns the merge operator that the tree has for a family, or null. It is
  // kept after the family has gone, since an iterator may outlast its family.
  std::shared_ptr<rocksdb::MergeOperator> MergeOperatorOf(uint32_t id) const;

 private:
  std::atomic<bool> any_merges_ = false;
  std::atomic<bool> any_compresses_ = false;
  mutable Mutex mutex_;
  std::map<uint32_t, std::shared_ptr<const Family>> families_
      GUARDED_BY(mutex_);
  std::map<const rocksdb::ColumnFamilyHandle*, std::shared_ptr<const Family>>
      dropped_ GUARDED_BY(mutex_);
  std::map<uint32_t, std::shared_ptr<rocksdb::MergeOperator>> merge_operators_
      GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_FAMILIES_H_
