// The application's merge operator, as the LSM tree calls it: with stored
// values in and out, while the operator sees only the application's own.

#ifndef KVRAID_MAPPING_CALLBACKS_MERGE_OPERATOR_H_
#define KVRAID_MAPPING_CALLBACKS_MERGE_OPERATOR_H_

#include "mapping/callbacks/merged_values.h"
#include "mapping/values/values.h"

namespace rocksdb {
struct ColumnFamilyOptions;
class MergeOperator;
}  // namespace rocksdb

namespace kvraid {

// An unmerged value is given only to an operator with the name of the one that
// left it so, or with this name, which is for one that passes operands on.
inline constexpr const char* kOperandCatcherName = "kvraid.OperandCatcher";

// The operator must not be wrapped already.
void WrapMergeOperator(Values& values, MergedValues& merged,
                       rocksdb::ColumnFamilyOptions* options);
// Does nothing to one that is not wrapped.
void UnwrapMergeOperator(rocksdb::ColumnFamilyOptions* options);

// A Values::Merger's work, given the tree's operator, which may be null.
Status MergeInto(const rocksdb::MergeOperator* wrapped, const Slice& key,
                 const StoredValue& unmerged, std::string* value);

// RocksDB reports every failed merge alike, as Corruption. If `status` is that,
// and this thread's last merge failed for want of a value, this gives the
// reason.
Status ExplainFailedMerge(Status status);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_MERGE_OPERATOR_H_
