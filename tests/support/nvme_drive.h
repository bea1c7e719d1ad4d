#ifndef KVRAID_TESTS_SUPPORT_NVME_DRIVE_H_
#define KVRAID_TESTS_SUPPORT_NVME_DRIVE_H_

#include <functional>
#include <memory>
#include <utility>

#include "devices/nvme/port.h"
#include "tests/support/nvme_controller.h"
#include "tests/support/power_loss.h"

namespace kvraid::testing {

// The controller model, under the real NVMe back end. It stands where the
// kernel's driver does, and gets the bytes of ioctls and of real ring entries.
// It must outlive the devices opened on it.
class SimulatedNvmeDrive : public SimulatedDrive {
 public:
  // Returns a command's result, usually by calling `execute`.
  using Filter = std::function<int(const NvmeCommand& command,
                                   const std::function<int()>& execute)>;

  SimulatedNvmeDrive(PowerSupply& power, const NvmeOptions& options)
      : options_(options), controller_(power, options) {}

  Status Open(std::shared_ptr<Device>* device) override;
  void LoseCache(Random& random) override { controller_.LoseCache(random); }

  // Like opening /dev/ngXnY, as for PrepareNvmeDevice().
  std::shared_ptr<nvme::Port> Connect();
  NvmeController& controller() { return controller_; }
  // Call it with no command in flight. The filter may run on several threads.
  void SetFilter(Filter filter) { filter_ = std::move(filter); }

 private:
  class Driver;
  class RingEntry;

  int Execute(const NvmeCommand& command, uint32_t* dword0);

  const NvmeOptions options_;
  NvmeController controller_;
  Filter filter_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_NVME_DRIVE_H_
