#ifndef KVRAID_DEVICES_NEW_DEVICE_H_
#define KVRAID_DEVICES_NEW_DEVICE_H_

#include <cstdint>
#include <memory>

#include "devices/device.h"

namespace kvraid {

inline constexpr uint64_t kMinDeviceSize = uint64_t{64} << 20;

struct NewDeviceOptions {
  // The size to give a file that is absent or empty; 0 makes none.
  uint64_t file_size = 0;
  // Take a device that holds something. A mounted one is never taken.
  bool force = false;
};

// A device that has passed every check and is held, but is not yet written to.
// If it is destroyed without Keep(), a file that it made is removed.
class NewDevice {
 public:
  virtual ~NewDevice() = default;

  virtual DeviceLimits limits() const = 0;
  // Discards what it held, and opens it. Call it once.
  virtual Status Format(std::shared_ptr<Device>* device) = 0;
  // Instead of that: discards what it held, so that it looks unused.
  virtual Status Erase() {
    std::shared_ptr<Device> empty;
    return Format(&empty);
  }
  virtual void Keep() {}
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_NEW_DEVICE_H_
