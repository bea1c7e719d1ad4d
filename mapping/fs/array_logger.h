// The rocksdb::Logger for a LOG file on an array. The array's own events are
// written to it too.
//
// A line that cannot be written is dropped. RocksDB's own logger for custom
// file systems would assert at the next line, and so end the process just
// because the array was full.

#ifndef KVRAID_MAPPING_FS_ARRAY_LOGGER_H_
#define KVRAID_MAPPING_FS_ARRAY_LOGGER_H_

#include <memory>

#include "mapping/mount/mount.h"

namespace kvraid {

// Creates an empty LOG at `resolved`, in place of any file that is there.
Status OpenLogger(const ResolvedPath& resolved,
                  std::shared_ptr<rocksdb::Logger>* logger);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_ARRAY_LOGGER_H_
