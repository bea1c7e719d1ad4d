// Making an array, and making its directory again.

#ifndef KVRAID_KVRAID_SETUP_SETUP_H_
#define KVRAID_KVRAID_SETUP_SETUP_H_

#include <string>
#include <vector>

#include "kvraid/erasure/erasure_code.h"
#include "kvraid/log/recovery.h"
#include "kvraid/members/device_source.h"

namespace kvraid {

struct ArrayPlan {
  Geometry geometry;
  std::vector<std::string> devices;
  std::vector<std::string> spares;
  NewDeviceOptions new_device;
  std::string settings;  // For the options file.
};

// Makes every check before its first write. A refusal leaves nothing behind.
Status CreateArray(const std::string& directory, const ArrayPlan& plan,
                   const DeviceSource& source = {});

// Writes the directory's device list from the devices' labels, and nothing to
// the devices. Paths at which nothing is found are kept, in case it returns.
// Devices that the directory knows to be out of date are refused, unless there
// are `losses` to add to.
Status AssembleArray(const std::string& directory,
                     const std::vector<std::string>& devices,
                     const DeviceSource& source = {}, Losses* losses = nullptr);

struct DestroyReport {
  std::vector<std::string> erased;
  std::vector<std::string> absent;  // These may still have its data.
};

// Erases the labels of the array's devices, its former ones included, and then
// removes its own files from the directory. It refuses before the first write
// if the array is in use.
Status DestroyArray(const std::string& directory, DestroyReport* report,
                    const DeviceSource& source = {});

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

#endif  // KVRAID_KVRAID_SETUP_SETUP_H_
