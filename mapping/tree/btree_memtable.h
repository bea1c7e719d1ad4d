// A memtable for the tree that is a B-tree, whose nodes hold the first bytes of
// each key. It changes no answer.
//
// With locations in place of values, a memtable holds some thirty times as many
// keys, and the cache misses of RocksDB's skip list would be half the cost of a
// Put.

#ifndef KVRAID_MAPPING_TREE_BTREE_MEMTABLE_H_
#define KVRAID_MAPPING_TREE_BTREE_MEMTABLE_H_

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

// Puts the B-tree in place of the skip list. It does so only for the default
// memtable and comparator, and not with mempurge or with checks that only the
// skip list makes.
void UseBtreeMemtable(rocksdb::ColumnFamilyOptions* options);
// Undoes UseBtreeMemtable(), if that changed `options`.
void RestoreMemtable(rocksdb::ColumnFamilyOptions* options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_BTREE_MEMTABLE_H_
