// Destroys an array, as `kvraid destroy` does. Only devices whose labels show
// that they belong to the array are erased, so a stale path does no harm.

#ifndef KVRAID_KVRAID_SETUP_DESTROY_H_
#define KVRAID_KVRAID_SETUP_DESTROY_H_

#include <string>
#include <vector>

#include "kvraid/members/device_source.h"

namespace kvraid {

struct DestroyReport {
  std::vector<std::string> erased;  // Paths of devices.
  // A message for each device that was not erased, and may still have the
  // array's data.
  std::vector<std::string> absent;
};

// Erases the labels of the array's devices, including those that were replaced
// and are still listed, and then removes KVRAID's own files from `directory`.
// If the array is in use, it returns Busy before the first write.
Status DestroyArray(const std::string& directory, DestroyReport* report,
                    const DeviceSource& source = {});

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETUP_DESTROY_H_
