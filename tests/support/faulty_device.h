#ifndef KVRAID_TESTS_SUPPORT_FAULTY_DEVICE_H_
#define KVRAID_TESTS_SUPPORT_FAULTY_DEVICE_H_

#include <atomic>
#include <memory>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/device.h"

namespace kvraid::testing {

// Passes commands to another device, until it is told to misbehave.
class FaultyDevice : public Device {
 public:
  enum class Mode {
    kHealthy,
    kFailing,        // Every command is an I/O error.
    kFailingWrites,  // Reads still work.
    kFull,           // Stores get NoSpace, as from a thin volume.
    kHung,           // Commands wait, and run late when the mode changes.
    kHungReads,      // Only reads do.
  };

  explicit FaultyDevice(std::shared_ptr<Device> inner)
      : Device(inner->limits()), inner_(std::move(inner)) {}

  void SetMode(Mode mode);
  // Commands that are waiting.
  size_t hung_commands() const;

  DeviceUsage usage() const override { return inner_->usage(); }
  uint64_t serial() const override { return inner_->serial(); }
  Status List(const std::function<void(std::string_view)>& visit) override;

 protected:
  void Start(Command& command) override;

 private:
  const std::shared_ptr<Device> inner_;
  mutable Mutex mutex_;
  Mode mode_ GUARDED_BY(mutex_) = Mode::kHealthy;
  std::vector<Command*> hung_ GUARDED_BY(mutex_);
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_FAULTY_DEVICE_H_
