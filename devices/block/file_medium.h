#ifndef KVRAID_DEVICES_BLOCK_FILE_MEDIUM_H_
#define KVRAID_DEVICES_BLOCK_FILE_MEDIUM_H_

#include <memory>
#include <string>

#include "devices/base/file_descriptor.h"
#include "devices/block/medium.h"

namespace kvraid {

// Opens a regular file or a drive, with direct I/O
// where the file system has it. Busy if it is mounted or in use. Refuses a
// drive whose sectors are larger than a block.
//
// After a Sync() fails, every later one does too.
Status OpenFileMedium(const std::string& path, std::unique_ptr<Medium>* medium,
                      DeviceAccess access = DeviceAccess::kExclusive);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_FILE_MEDIUM_H_
