#ifndef KVRAID_DEVICES_BLOCK_BLOCK_DEVICE_H_
#define KVRAID_DEVICES_BLOCK_BLOCK_DEVICE_H_

#include <memory>

#include "devices/block/medium.h"
#include "devices/device.h"

namespace kvraid {

// The key-value device on a file or an ordinary drive. Objects lie in extents
// and never move. After a crash each key has a whole value that it was given,
// or none, and no older than its last flush. Every read is checksummed.
//
// After a write to the medium fails, nothing is known of what it holds, so
// every later change fails too until the device is opened again.

// The limits that a medium of `blocks` would have once formatted.
DeviceLimits BlockDeviceLimits(uint64_t blocks);

// Makes the medium an empty device.
Status FormatBlockDevice(Medium& medium);

// Writes nothing. NotFound if the medium was never formatted.
Status OpenBlockDevice(std::unique_ptr<Medium> medium,
                       std::shared_ptr<Device>* device);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_BLOCK_DEVICE_H_
