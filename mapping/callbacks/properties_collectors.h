// The application's table properties collectors, wrapped so that they see
// values where the LSM tree has locations.

#ifndef KVRAID_MAPPING_CALLBACKS_PROPERTIES_COLLECTORS_H_
#define KVRAID_MAPPING_CALLBACKS_PROPERTIES_COLLECTORS_H_

#include "mapping/values/values.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

// The collectors must not be wrapped already.
void WrapCollectors(Values& values, rocksdb::ColumnFamilyOptions* options);
// Does nothing to those that are not wrapped.
void UnwrapCollectors(rocksdb::ColumnFamilyOptions* options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_PROPERTIES_COLLECTORS_H_
