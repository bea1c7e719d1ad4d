#ifndef KVRAID_MAPPING_FS_ARRAY_LOGGER_H_
#define KVRAID_MAPPING_FS_ARRAY_LOGGER_H_

#include <memory>

#include "mapping/mount/mount.h"

namespace kvraid {

// Starts a LOG on the array, which also gets the array's events. A line that
// cannot be written is dropped. RocksDB's own logger for other file systems
// would assert at the next one, and end the process because the array was full.
Status OpenLogger(const ResolvedPath& resolved,
                  std::shared_ptr<rocksdb::Logger>* logger);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_ARRAY_LOGGER_H_
