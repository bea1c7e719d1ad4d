#ifndef KVRAID_KVRAID_MEMBERS_DEVICE_SOURCE_H_
#define KVRAID_KVRAID_MEMBERS_DEVICE_SOURCE_H_

#include <functional>

#include "devices/open_device.h"

namespace kvraid {

// How an array gets from paths to devices. Tests and benchmarks put their own
// devices here.
struct DeviceSource {
  std::function<decltype(OpenDevice)> open = OpenDevice;
  std::function<decltype(PrepareDevice)> prepare = PrepareDevice;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_DEVICE_SOURCE_H_
