// Each table file notes how many bytes its locations stand for, so that sizes
// can count the values as well as the tree.

#ifndef KVRAID_MAPPING_TABLE_SIZES_H_
#define KVRAID_MAPPING_TABLE_SIZES_H_

namespace rocksdb {
class ColumnFamilyHandle;
struct ColumnFamilyOptions;
class DB;
struct Range;
}  // namespace rocksdb

namespace kvraid {

void AddSizeCollector(rocksdb::ColumnFamilyOptions* options);
void RemoveSizeCollector(rocksdb::ColumnFamilyOptions* options);

// Bytes of separated values for each byte of the family's table files, or of
// those that overlap `range`.
double SeparatedRatio(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* family,
                      const rocksdb::Range* range = nullptr);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TABLE_SIZES_H_
