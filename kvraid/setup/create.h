// Making an array, and making its directory again.

#ifndef KVRAID_KVRAID_SETUP_CREATE_H_
#define KVRAID_KVRAID_SETUP_CREATE_H_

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

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETUP_CREATE_H_
