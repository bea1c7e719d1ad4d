// Creates an array, and recreates the host directory of an existing array from
// its devices. These are the work of `kvraid create` and `kvraid assemble`.
// Both lock the host directory while they run, and leave the array closed.

#ifndef KVRAID_KVRAID_SETUP_CREATE_H_
#define KVRAID_KVRAID_SETUP_CREATE_H_

#include <string>
#include <vector>

#include "kvraid/erasure/erasure_code.h"
#include "kvraid/log/recovery.h"
#include "kvraid/members/device_source.h"

namespace kvraid {

// Describes the array to create.
struct ArrayPlan {
  Geometry geometry;
  std::vector<std::string> devices;  // Paths, one for each slot.
  std::vector<std::string> spares;
  NewDeviceOptions new_device;
  std::string settings;  // Lines of `name = value`, for the options file.
};

// Formats and labels the devices, and fills in `directory`, which is made if it
// is absent. Every check comes before the first write, and a refusal leaves
// nothing behind.
Status CreateArray(const std::string& directory, const ArrayPlan& plan,
                   const DeviceSource& source = {});

// Writes the device list in `directory` from the labels of `devices`, and
// writes nothing to the devices. A path at which nothing is found is listed for
// a missing member, in case that member returns.
//
// If the directory shows that the devices are out of date, they are refused.
// With `losses` they are accepted instead, and what that gives up is appended.
Status AssembleArray(const std::string& directory,
                     const std::vector<std::string>& devices,
                     const DeviceSource& source = {}, Losses* losses = nullptr);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETUP_CREATE_H_
