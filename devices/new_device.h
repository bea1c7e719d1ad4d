// NewDevice is the interface for formatting a device, which each back end
// implements beside Device. PrepareDevice() makes every check and returns one,
// and only Format() or Erase() destroys data. So a caller can check all of its
// devices before it overwrites any.

#ifndef KVRAID_DEVICES_NEW_DEVICE_H_
#define KVRAID_DEVICES_NEW_DEVICE_H_

#include <cstdint>
#include <memory>

#include "devices/device.h"

namespace kvraid {

inline constexpr uint64_t kMinDeviceSize = uint64_t{64} << 20;

struct NewDeviceOptions {
  // The bytes that `--size` asks for, or 0. A file that is absent or empty is
  // given this size, and with 0 none is made. For Ceph it is the device's share
  // of its pool.
  uint64_t file_size = 0;
  // Whether to take a device that holds data. A mounted one is never taken.
  bool force = false;
};

// A device that has passed every check and is locked, but is not yet written
// to.
class NewDevice {
 public:
  virtual ~NewDevice() = default;

  // Returns the limits that the device will have once it is formatted.
  virtual DeviceLimits limits() const = 0;
  // Discards what the device held, and opens it. Call it once.
  virtual Status Format(std::shared_ptr<Device>* device) = 0;
  // Discards what the device held, so that it looks unused. Call it instead of
  // Format().
  virtual Status Erase() {
    std::shared_ptr<Device> empty;
    return Format(&empty);
  }
  // Keeps a file that was made for the device. Without this call, the
  // destructor removes the file, or empties it again if it was there and empty.
  virtual void Keep() {}
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_NEW_DEVICE_H_
