// Lets RocksDB's size estimates count the values as well as the tree. Each
// table file records, in its properties, how many bytes of records its
// locations stand for: in all, and in each of up to 256 spans of its keys.

#ifndef KVRAID_MAPPING_TREE_TABLE_SIZES_H_
#define KVRAID_MAPPING_TREE_TABLE_SIZES_H_

#include <cstdint>

namespace rocksdb {
class ColumnFamilyHandle;
struct ColumnFamilyOptions;
class DB;
struct Range;
}  // namespace rocksdb

namespace kvraid {

// These add and remove the collector that writes those properties.
void AddSizeCollector(rocksdb::ColumnFamilyOptions* options);
void RemoveSizeCollector(rocksdb::ColumnFamilyOptions* options);

// Returns the bytes of separated values for each byte of the family's table
// files.
double SeparatedRatio(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* family);
// Estimates the bytes of separated values that the family's tables refer to
// within `range`. `own_bytes` is the size of that range in the tables
// themselves, which is scaled up if a table has no spans.
uint64_t SeparatedBytesIn(rocksdb::DB& tree,
                          rocksdb::ColumnFamilyHandle* family,
                          const rocksdb::Range& range, uint64_t own_bytes);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_TABLE_SIZES_H_
