// PrepareDevice() for the block back end: checks a file or drive before it is
// formatted, and makes the file if need be.

#ifndef KVRAID_DEVICES_BLOCK_NEW_BLOCK_DEVICE_H_
#define KVRAID_DEVICES_BLOCK_NEW_BLOCK_DEVICE_H_

#include <memory>
#include <string>

#include "devices/new_device.h"

namespace kvraid {

// Refuses a file or drive that is mounted or too small. Without `options.force`
// it also refuses one that holds a file system, a partition table or another
// array.
Status PrepareBlockDevice(const std::string& path,
                          const NewDeviceOptions& options,
                          std::unique_ptr<NewDevice>* prepared);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_NEW_BLOCK_DEVICE_H_
