// The boundary with the kernel's NVMe driver.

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
  // False of a model.
  virtual bool is_drive() const { return false; }
  // The most bytes that the kernel passes in one command.
  virtual uint32_t max_transfer() const = 0;
  // Blocks. Returns -errno on failure.
  virtual int Ioctl(uint32_t request, nvme_passthru_cmd64* command) = 0;
  virtual void Submit(std::unique_ptr<KernelOp> op, IoQueue& queue) = 0;

  // Ioctl() of a command that is not a Flush, with retries.
  int Execute(uint32_t request, const nvme_passthru_cmd64& command);

  // Ends identification, with the delays that the controller may ask for before
  // a retry. No command is in flight, and none has changed anything yet.
  void Identified(const std::array<std::chrono::milliseconds, 3>& retry_delays);
  // See Device::SetFence().
  void SetFence(std::shared_ptr<const WriteFence> fence) {
    fence_ = std::move(fence);
  }
  const WriteFence* fence() const { return fence_.get(); }
  // Whether a command has since ended in a way that suggests a reset.
  bool may_have_reset() const { return may_have_reset_; }

 private:
  friend class PassthroughOp;
  friend class Retries;
  std::shared_ptr<const WriteFence> fence_;
  std::atomic<bool> uses_ring_ = RingsAreWide();
  std::atomic<bool> may_have_reset_ = false;
  std::array<std::chrono::milliseconds, 3> retry_delays_{};
};

// The attempts at one command. Linux retries only its own commands, never those
// that it passes through.
class Retries {
 public:
  // Takes an attempt's result. True if there is to be another.
  bool Again(Port& port, int result, bool is_flush);
  bool retrying() const { return backoff_.retrying(); }
  // What the controller asked for, which Pause() adds to its own.
  std::chrono::milliseconds delay() const { return delay_; }
  // Sleeps before a retry.
  void Pause() const;

 private:
  Backoff backoff_;
  std::chrono::milliseconds delay_{0};
};

// Refuses the number of a character device that is known to be of another kind.
Status CheckClass(dev_t number);

// Opens it, and sends it no command. Refuses a
// character device of any other kind.
Status OpenPort(const std::string& path, std::shared_ptr<Port>* port,
                DeviceAccess access = DeviceAccess::kExclusive);

// One I/O command after another, through io_uring, or through ioctl once the
// kernel has refused the port that. A retry waits first, so it goes by
// ioctl on a shared thread. A command may take effect more than once.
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
  // The command to issue now.
  virtual nvme_passthru_cmd64 Next() = 0;
  // Takes its last result. Returns false if there is another command.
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
