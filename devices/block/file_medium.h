// The Medium on a regular file or a drive. It uses direct I/O where the file
// system allows it. After a Sync() fails, every later one does too.

#ifndef KVRAID_DEVICES_BLOCK_FILE_MEDIUM_H_
#define KVRAID_DEVICES_BLOCK_FILE_MEDIUM_H_

#include <memory>
#include <string>

#include "devices/base/file_descriptor.h"
#include "devices/block/medium.h"

namespace kvraid {

// Opens the file or drive at `path`. Returns Busy if it is mounted or in use.
// Refuses a drive whose sectors are larger than a block.
Status OpenFileMedium(const std::string& path, std::unique_ptr<Medium>* medium,
                      DeviceAccess access = DeviceAccess::kExclusive);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_FILE_MEDIUM_H_
