// From a path to a device: the one place that picks a back end.

#ifndef KVRAID_DEVICES_OPEN_DEVICE_H_
#define KVRAID_DEVICES_OPEN_DEVICE_H_

#include <memory>
#include <string>

#include "devices/base/file_descriptor.h"
#include "devices/device.h"
#include "devices/new_device.h"

namespace kvraid {

// Whether `path` names a namespace in Ceph, and nothing on the host.
bool IsDeviceUrl(std::string_view path);

// Opens a device for this process alone, and writes nothing. PathNotFound if
// nothing is there, NotFound if a file or drive was never formatted, Busy if it
// is in use. TryAgain if the process or the host is short of descriptors,
// memory, locks or threads, which says nothing about the device.
Status OpenDevice(const std::string& path, std::shared_ptr<Device>* device);

// The same for a process that only reads, and keeps no writer out. Once one has
// come, an object that it has deleted reads as damaged.
Status OpenDeviceForReading(const std::string& path,
                            std::shared_ptr<Device>* device);

// A descriptor that shows another process that this one may read the device.
// It is not valid unless `path` is a device of KVRAID's, so that no other file
// is given away.
FileDescriptor OpenAsProof(const std::string& path);

// Equal for two paths that lead to the same file or drive, made or not.
std::string DeviceIdentity(const std::string& path);

// Makes every check on a device that is to be formatted.
Status PrepareDevice(const std::string& path, const NewDeviceOptions& options,
                     std::unique_ptr<NewDevice>* prepared);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_OPEN_DEVICE_H_
