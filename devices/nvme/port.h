// The boundary with the kernel's NVMe driver. Port passes commands through to a
// namespace, and tests put a model of a controller in its place. Linux does not
// retry such commands, so the retries are here too. A command's result is 0,
// -errno, or a positive NVMe status: see protocol.h.

#ifndef KVRAID_DEVICES_NVME_PORT_H_
#define KVRAID_DEVICES_NVME_PORT_H_

#include <linux/nvme_ioctl.h>

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <string>

#include "devices/base/file_descriptor.h"
#include "devices/base/status.h"
#include "devices/base/system_call.h"
#include "devices/io_queue.h"
#include "devices/ring_pool.h"

namespace kvraid::nvme {

// An open generic character device, /dev/ngXnY. Thread-safe.
class Port {
 public:
  virtual ~Port() = default;

  virtual int fd() const = 0;
  // False for a model of a controller.
  virtual bool is_drive() const { return false; }
  // The most bytes that the kernel passes in one command.
  virtual uint32_t max_transfer() const = 0;
  // Makes one blocking ioctl, with no retry. Returns -errno on failure.
  virtual int Ioctl(uint32_t request, nvme_passthru_cmd64* command) = 0;
  // Issues `op` as part of the work of `queue`.
  virtual void Submit(std::unique_ptr<KernelOp> op, IoQueue& queue) = 0;

  // Calls Ioctl() with retries. The command must not be a Flush.
  int Execute(uint32_t request, const nvme_passthru_cmd64& command);

  // Ends identification. `retry_delays` are the delays that the controller may
  // ask for before a retry. No command may be in flight. It clears
  // may_have_reset(), since no command has changed anything yet.
  void Identified(const std::array<std::chrono::milliseconds, 3>& retry_delays);
  // See Device::SetFence().
  void SetFence(std::shared_ptr<const WriteFence> fence) {
    fence_ = std::move(fence);
  }
  const WriteFence* fence() const { return fence_.get(); }
  // Whether a command has ended in a way that suggests a reset, since
  // Identified().
  bool may_have_reset() const { return may_have_reset_; }

 private:
  friend class PassthroughOp;
  friend class Retries;
  std::shared_ptr<const WriteFence> fence_;
  std::atomic<bool> uses_ring_ = RingsAreWide();
  std::atomic<bool> may_have_reset_ = false;
  std::array<std::chrono::milliseconds, 3> retry_delays_{};
};

// Counts and spaces the attempts at one command. Linux retries only its own
// commands, never those that it passes through.
class Retries {
 public:
  // Takes an attempt's result, and tells `port` if that suggests a reset.
  // Returns true if there is to be another attempt.
  bool Again(Port& port, int result, bool is_flush);
  bool retrying() const { return backoff_.retrying(); }
  // The delay that the controller asked for, which Pause() adds to its backoff.
  std::chrono::milliseconds delay() const { return delay_; }
  // Sleeps before a retry.
  void Pause() const;

 private:
  Backoff backoff_;
  std::chrono::milliseconds delay_{0};
};

// Refuses the character device `number` if sysfs says that it is not a generic
// NVMe namespace.
Status CheckClass(dev_t number);

// Opens the character device at `path`, and locks it as `access` says. Sends it
// no command. Refuses a device that CheckClass() refuses.
Status OpenPort(const std::string& path, std::shared_ptr<Port>* port,
                DeviceAccess access = DeviceAccess::kExclusive);

// A request that issues one or more NVMe I/O commands, one after another. They
// go through io_uring, or by ioctl once the kernel has refused io_uring for the
// port. A retry waits first, so it goes by ioctl on a shared thread. A command
// may take effect more than once.
class PassthroughOp : public KernelOp {
 public:
  explicit PassthroughOp(Port& port) : port_(port) {}

  void Prepare(io_uring_sqe* sqe) final;
  void Pause() final { retries_.Pause(); }
  int Perform() final;
  bool Complete(int result) final;
  bool UsesRing() const final {
    return port_.uses_ring_ && !retries_.retrying();
  }
  void TakeWideResult(uint64_t result) final { dword0_ = result; }

 protected:
  // Returns the command to issue now. It is called again for each attempt.
  virtual nvme_passthru_cmd64 Next() = 0;
  // Takes the command's result, after any retries, and dword 0 of its
  // completion. Returns false if another command is to follow.
  virtual bool Ended(int result, uint32_t dword0) = 0;

 private:
  Port& port_;
  Retries retries_;
  bool in_ring_ = false;
  bool flushing_ = false;
  uint32_t dword0_ = 0;
};

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_PORT_H_
