// A device in the process's memory, with whatever limits it is given, for tests
// and benchmarks. Every command finishes before Start() returns, and nothing
// outlives the object.

#ifndef KVRAID_DEVICES_MEMORY_DEVICE_H_
#define KVRAID_DEVICES_MEMORY_DEVICE_H_

#include <string>
#include <unordered_map>

#include "devices/base/mutex.h"
#include "devices/device.h"

namespace kvraid {

// Thread-safe.
class MemoryDevice : public Device {
 public:
  // Returns limits of 255-byte keys and 2 MiB values, with ranged reads.
  static DeviceLimits DefaultLimits(uint64_t capacity);

  explicit MemoryDevice(const DeviceLimits& limits) : Device(limits) {}

  DeviceUsage usage() const override;
  Status List(const std::function<void(std::string_view)>& visit) override;

 protected:
  void Start(Command& command) override;

 private:
  Status Execute(Command& command);

  mutable Mutex mutex_;
  std::unordered_map<std::string, std::string> objects_ GUARDED_BY(mutex_);
  uint64_t used_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_MEMORY_DEVICE_H_
