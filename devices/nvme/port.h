// The boundary with the kernel's NVMe driver.

#ifndef KVRAID_DEVICES_NVME_PORT_H_
#define KVRAID_DEVICES_NVME_PORT_H_

#include <linux/nvme_ioctl.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "devices/base/status.h"
#include "devices/io_queue.h"
#include "devices/ring_pool.h"

namespace kvraid::nvme {

// An open generic character device, /dev/ngXnY. Thread-safe.
class Port {
 public:
  virtual ~Port() = default;

  virtual int fd() const = 0;
  // The most bytes that the kernel passes in one command.
  virtual uint32_t max_transfer() const = 0;
  // Blocks. Returns -errno on failure.
  virtual int Ioctl(uint32_t request, nvme_passthru_cmd64* command) = 0;
  virtual void Submit(std::unique_ptr<KernelOp> op, IoQueue& queue) = 0;

 private:
  friend class PassthroughOp;
  std::atomic<bool> uses_ring_ = RingsAreWide();
};

// Opens it for this process alone, and sends it no command. Refuses a
// character device of any other kind.
Status OpenPort(const std::string& path, std::shared_ptr<Port>* port);

// One I/O command after another, through io_uring, or through ioctl once the
// kernel has refused the port that. A command may reach the controller twice.
class PassthroughOp : public KernelOp {
 public:
  explicit PassthroughOp(Port& port) : port_(port) {}

  void Prepare(io_uring_sqe* sqe) final;
  int Perform() final;
  bool Complete(int result) final;
  bool UsesRing() const final { return port_.uses_ring_; }
  void TakeWideResult(uint64_t result) final { dword0_ = result; }

 protected:
  // The command to issue now.
  virtual nvme_passthru_cmd64 Next() = 0;
  // Takes its result. Returns false if there is another command.
  virtual bool Ended(int result, uint32_t dword0) = 0;

 private:
  Port& port_;
  bool in_ring_ = false;
  uint32_t dword0_ = 0;
};

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_PORT_H_
