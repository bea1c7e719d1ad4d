// Wraps the application's merge operator. The tree calls the wrapper with
// stored values, and gets stored values back, while the operator sees only the
// application's own. The thread's MergeScope can change that, and MergedValues
// decides where a large result goes.
//
// A merge whose base value cannot be read fails, and ExplainFailedMerge() gives
// the cause. If the base has been collected, the merge yields the old location
// instead, which reads as a missing value.

#ifndef KVRAID_MAPPING_CALLBACKS_MERGE_OPERATOR_H_
#define KVRAID_MAPPING_CALLBACKS_MERGE_OPERATOR_H_

#include "mapping/callbacks/merged_values.h"
#include "mapping/values/values.h"

namespace rocksdb {
struct ColumnFamilyOptions;
class MergeOperator;
}  // namespace rocksdb

namespace kvraid {

// The name for an operator that only passes operands on. An unmerged value is
// given only to an operator with this name, or with the name of the operator
// that it was left unmerged for.
inline constexpr const char* kOperandCatcherName = "kvraid.OperandCatcher";

// Wraps the merge operator in `options`, if any. It must not be wrapped
// already.
void WrapMergeOperator(Values& values, MergedValues& merged,
                       rocksdb::ColumnFamilyOptions* options);
// Undoes WrapMergeOperator(). Does nothing if the operator is not wrapped.
void UnwrapMergeOperator(rocksdb::ColumnFamilyOptions* options);

// Does the work of a Values::Merger: merges the operands of `unmerged` into its
// base `value`. `wrapped` is the tree's operator, and may be null. Returns
// InvalidArgument unless it is the operator that `unmerged` needs.
Status MergeInto(const rocksdb::MergeOperator* wrapped, const Slice& key,
                 const StoredValue& unmerged, std::string* value);

// RocksDB reports every failed merge alike, as Corruption. If `status` is such
// an error, and this thread's last failed merge could not get its base value,
// returns the real cause. Otherwise returns `status`.
Status ExplainFailedMerge(Status status);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_MERGE_OPERATOR_H_
