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
  // The mapping's own: the application may destroy its handles at any time.
  std::shared_ptr<rocksdb::ColumnFamilyHandle> handle;
  std::shared_ptr<FamilyCompressor>
      compressor;  // Null if it compresses nothing.
  bool merges = false;
  bool filtered = false;    // A compaction can change it, with no write.
  bool exact_keys = false;  // Keys that compare equal have the same bytes.
  bool compacts = false;    // Automatically.
  uint64_t write_buffer_size = 0;
  // With so many tables in level 0, flushing its memtables would stop writes.
  int level0_limit = 0;

  // Bytes that it has been given. They outlast a change of its options.
  struct Written {
    // Since it was opened: of separated values, and of entries in the tree.
    std::atomic<uint64_t> separated = 0;
    std::atomic<uint64_t> in_tree = 0;
    // Of separated values, since the mapping last had it flushed. See
    // Writer::FlushIfDue() for which keep count.
    std::atomic<uint64_t> unflushed = 0;
  };
  std::shared_ptr<Written> written;

  // Whether only a write of a key's very bytes can change its value.
  bool changes_only_by_writes() const { return exact_keys && !filtered; }
};

// `family` is the default one if it is null.
FamilyKey KeyIn(const rocksdb::ColumnFamilyHandle* family, const Slice& key);

// The open column families of one tree. Thread-safe.
class Families {
 public:
  // Adds it, or takes note of its new options.
  void Update(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* handle);
  // A dropped family can still be read, until the application's `handle` goes.
  void Drop(const rocksdb::ColumnFamilyHandle* handle);
  // Returns false unless it was such a handle.
  bool ForgetDropped(const rocksdb::ColumnFamilyHandle* handle);
  // Before the tree closes.
  void Clear();

  // Whether any has had a merge operator.
  bool any_merges() const { return any_merges_; }
  // Whether any has had a compressor.
  bool any_compresses() const { return any_compresses_; }
  // Null if there is none.
  std::shared_ptr<const Family> Find(uint32_t id) const;
  std::vector<std::shared_ptr<const Family>> All() const;
  std::vector<uint32_t> AllIds() const;
  // As Find() and All(), but with the dropped ones that can still be read.
  std::shared_ptr<const Family> FindReadable(uint32_t id) const;
  std::vector<std::shared_ptr<const Family>> AllReadable() const;
  // The tree's, or null. It outlasts its family, as an iterator may.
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
