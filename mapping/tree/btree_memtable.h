#ifndef KVRAID_MAPPING_TREE_BTREE_MEMTABLE_H_
#define KVRAID_MAPPING_TREE_BTREE_MEMTABLE_H_

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

// With values gone, a memtable holds some thirty times the keys, and the cache
// misses of RocksDB's skip list were half the cost of a Put. This puts a B-tree
// in its place, whose nodes hold the first bytes of each key. It does so only
// for the default memtable and comparator, and changes no answer.
void UseBtreeMemtable(rocksdb::ColumnFamilyOptions* options);
// Undoes that, if it was done.
void RestoreMemtable(rocksdb::ColumnFamilyOptions* options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_BTREE_MEMTABLE_H_
