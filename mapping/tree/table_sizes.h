// Each table file notes how many bytes its locations stand for, in all and in
// each of up to 256 spans of its keys, so that sizes can count the values as
// well as the tree.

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

void AddSizeCollector(rocksdb::ColumnFamilyOptions* options);
void RemoveSizeCollector(rocksdb::ColumnFamilyOptions* options);

// Bytes of separated values for each byte of the family's table files.
double SeparatedRatio(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* family);
// Those that its tables refer to within `range`, where they take `own_bytes`.
uint64_t SeparatedBytesIn(rocksdb::DB& tree,
                          rocksdb::ColumnFamilyHandle* family,
                          const rocksdb::Range& range, uint64_t own_bytes);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_TABLE_SIZES_H_
