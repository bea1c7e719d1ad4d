// The application's compaction filter, wrapped so that it sees values where the
// LSM tree has locations.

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

// The filter must not be wrapped already. Each value that it drops or changes
// adds to `changes`.
void WrapCompactionFilter(Values& values, MergedValues& merged,
                          std::atomic<uint64_t>& changes,
                          rocksdb::ColumnFamilyOptions* options);
// Does nothing to one that is not wrapped.
void UnwrapCompactionFilter(rocksdb::ColumnFamilyOptions* options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_COMPACTION_FILTER_H_
