// Wraps the application's compaction filter, so that it sees values where the
// tree has locations. An entry whose value cannot be read is kept, and the
// filter is not asked about it. A key that the filter drops always gets a
// tombstone.

#ifndef KVRAID_MAPPING_CALLBACKS_COMPACTION_FILTER_H_
#define KVRAID_MAPPING_CALLBACKS_COMPACTION_FILTER_H_

#include <atomic>
#include <cstdint>

#include "mapping/callbacks/merged_values.h"
#include "mapping/values/values.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

// Replaces the filter or filter factory in `options`, if any, by a wrapping
// factory. It must not be wrapped already. `changes` is incremented for each
// value that the filter drops or changes.
void WrapCompactionFilter(Values& values, MergedValues& merged,
                          std::atomic<uint64_t>& changes,
                          rocksdb::ColumnFamilyOptions* options);
// Undoes WrapCompactionFilter(). Does nothing if the filter is not wrapped.
void UnwrapCompactionFilter(rocksdb::ColumnFamilyOptions* options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_COMPACTION_FILTER_H_
