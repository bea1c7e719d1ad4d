// The checks that a device must pass before it joins an array, whether the
// array is being created or is open. None of them writes to the device.

#ifndef KVRAID_KVRAID_SETUP_DEVICE_CHECKS_H_
#define KVRAID_KVRAID_SETUP_DEVICE_CHECKS_H_

#include <memory>
#include <string>
#include <vector>

#include "kvraid/members/device_source.h"

namespace kvraid {

// Returns the form in which a device's path is listed. It is absolute, but
// keeps its symbolic links, because a name in /dev/disk/by-id is more stable
// than its target. A URL is returned unchanged.
std::string DevicePath(const std::string& path);

// Refuses a list that names one device twice.
Status CheckDistinct(const std::vector<std::string>& paths);

// Checks and holds the device at `path`, ready to be formatted for the array at
// `directory`. Even with `options.force`, it refuses a device that another host
// is using.
Status PrepareMember(const std::string& directory, const std::string& path,
                     const NewDeviceOptions& options,
                     const DeviceSource& source,
                     std::unique_ptr<NewDevice>* prepared);

// Refuses a device with `limits` that is too small for, or incompatible with,
// an array whose members all offer `common`. It also refuses a device that lies
// in `directory`, the array's host directory.
Status CheckFit(const std::string& directory, const std::string& path,
                const DeviceLimits& limits, const DeviceLimits& common);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETUP_DEVICE_CHECKS_H_
