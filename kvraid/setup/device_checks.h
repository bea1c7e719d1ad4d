// The checks that a device passes before it may join an array.

#ifndef KVRAID_KVRAID_SETUP_DEVICE_CHECKS_H_
#define KVRAID_KVRAID_SETUP_DEVICE_CHECKS_H_

#include <memory>
#include <string>
#include <vector>

#include "kvraid/members/device_source.h"

namespace kvraid {

// Absolute, but with its links kept: /dev/disk/by-id is steadier than its
// target.
std::string DevicePath(const std::string& path);

// Refuses a list that names one device twice.
Status CheckDistinct(const std::vector<std::string>& paths);

// Prepares a device for the array at `directory`. Even with force, it refuses
// one that another host is using.
Status PrepareMember(const std::string& directory, const std::string& path,
                     const NewDeviceOptions& options,
                     const DeviceSource& source,
                     std::unique_ptr<NewDevice>* prepared);

// Refuses a device that cannot stand in an array at `directory` whose members
// offer `common`.
Status CheckFit(const std::string& directory, const std::string& path,
                const DeviceLimits& limits, const DeviceLimits& common);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETUP_DEVICE_CHECKS_H_
