#ifndef KVRAID_DEVICES_BLOCK_NEW_BLOCK_DEVICE_H_
#define KVRAID_DEVICES_BLOCK_NEW_BLOCK_DEVICE_H_

#include <memory>
#include <string>

#include "devices/new_device.h"

namespace kvraid {

// Refuses a file or drive that is mounted, too small, or holds a file system,
// a partition table or another array.
Status PrepareBlockDevice(const std::string& path,
                          const NewDeviceOptions& options,
                          std::unique_ptr<NewDevice>* prepared);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_NEW_BLOCK_DEVICE_H_
