#ifndef KVRAID_KVRAID_SETUP_DESTROY_H_
#define KVRAID_KVRAID_SETUP_DESTROY_H_

#include <string>
#include <vector>

#include "kvraid/members/device_source.h"

namespace kvraid {

struct DestroyReport {
  std::vector<std::string> erased;
  std::vector<std::string> absent;  // These may still have its data.
};

// Erases the labels of the array's devices, its former ones included, and then
// removes its own files from the directory. It refuses before the first write
// if the array is in use.
Status DestroyArray(const std::string& directory, DestroyReport* report,
                    const DeviceSource& source = {});

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETUP_DESTROY_H_
