// Wraps the application's table properties collectors, so that they see values
// where the tree has locations. That costs a read of each separated value
// whenever a table is written. An entry whose value cannot be read is shown as
// kEntryOther, with no value.

#ifndef KVRAID_MAPPING_CALLBACKS_PROPERTIES_COLLECTORS_H_
#define KVRAID_MAPPING_CALLBACKS_PROPERTIES_COLLECTORS_H_

#include "mapping/values/values.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

// Wraps the collector factories in `options`, except those of RocksDB's that
// ignore values. They must not be wrapped already.
void WrapCollectors(Values& values, rocksdb::ColumnFamilyOptions* options);
// Undoes WrapCollectors(). Does nothing to factories that are not wrapped.
void UnwrapCollectors(rocksdb::ColumnFamilyOptions* options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_PROPERTIES_COLLECTORS_H_
