// The functions by which an array gets from paths to devices. They default to
// the real back ends. Tests and benchmarks substitute their own devices here.

#ifndef KVRAID_KVRAID_MEMBERS_DEVICE_SOURCE_H_
#define KVRAID_KVRAID_MEMBERS_DEVICE_SOURCE_H_

#include <functional>

#include "devices/open_device.h"

namespace kvraid {

struct DeviceSource {
  std::function<decltype(OpenDevice)> open = OpenDevice;
  std::function<decltype(PrepareDevice)> prepare = PrepareDevice;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_DEVICE_SOURCE_H_
