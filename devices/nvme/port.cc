#include "devices/nvme/port.h"

#include <fcntl.h>
#include <liburing.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstring>
#include <filesystem>
#include <thread>
#include <utility>

#include "devices/base/file_descriptor.h"
#include "devices/nvme/protocol.h"

namespace kvraid::nvme {
namespace {

class KernelPort : public Port {
 public:
  explicit KernelPort(FileDescriptor fd) : fd_(std::move(fd)) {}

  int fd() const override { return fd_.get(); }
  bool is_drive() const override { return true; }

  // Linux never splits a passthrough command. It refuses one whose buffer has
  // more than about 128 physical pieces or, behind an IOMMU, more than 128 KiB.
  // A limit that followed the host would strand values when the drive moves.
  uint32_t max_transfer() const override { return 128 << 10; }

  int Ioctl(uint32_t request, nvme_passthru_cmd64* command) override {
    const int result = ioctl(fd_.get(), request, command);
    return result < 0 ? -errno : result;
  }

  void Submit(std::unique_ptr<KernelOp> op, IoQueue& queue) override {
    queue.Add(std::move(op));
  }

 private:
  const FileDescriptor fd_;
};

bool IsFlush(const nvme_passthru_cmd64& command) {
  return command.opcode == static_cast<uint8_t>(Opcode::kFlush);
}

}  // namespace

// Merely opening some devices, such as a watchdog, sets them going, so sysfs is
// asked first. What it does not know is left to Identify.
Status CheckClass(dev_t number) {
  std::error_code unknown;
  const std::string name =
      std::filesystem::read_symlink(
          "/sys/dev/char/" + std::to_string(major(number)) + ":" +
              std::to_string(minor(number)) + "/subsystem",
          unknown)
          .filename();
  if (IsShortage(unknown.value())) return DeviceError("sysfs", unknown.value());
  if (unknown || name == "nvme-generic") return Status::OK();
  return NotKeyValue(
      name == "nvme" ? "it is a controller; its namespaces are /dev/ngXnY"
                     : "it is a character device of the class '" + name + "'");
}

int Port::Execute(uint32_t request, const nvme_passthru_cmd64& command) {
  for (Retries retries;; retries.Pause()) {
    nvme_passthru_cmd64 attempt = command;
    const int result = Ioctl(request, &attempt);
    if (!retries.Again(*this, result, /*is_flush=*/false)) return result;
  }
}

void Port::Identified(
    const std::array<std::chrono::milliseconds, 3>& retry_delays) {
  retry_delays_ = retry_delays;
  may_have_reset_ = false;
}

bool Retries::Again(Port& port, int result, bool is_flush) {
  // A controller may ask for nearly two hours.
  constexpr std::chrono::milliseconds kMaxDelay{1000};
  if (SuggestsReset(result)) port.may_have_reset_ = true;
  const int index = RetryDelayIndex(result);
  delay_ = index == 0 ? std::chrono::milliseconds(0)
                      : std::min(port.retry_delays_[index - 1], kMaxDelay);
  return MayRetry(result, is_flush) && backoff_.Retry();
}

void Retries::Pause() const {
  backoff_.Pause();
  std::this_thread::sleep_for(delay_);
}

Status OpenPort(const std::string& path, std::shared_ptr<Port>* port,
                DeviceAccess access) {
  struct stat info {};
  KVRAID_RETURN_IF_ERROR(StatPath(path, &info));
  KVRAID_RETURN_IF_ERROR(WithContext(path, CheckClass(info.st_rdev)));
  FileDescriptor fd = OpenPath(
      path, (access == DeviceAccess::kReadOnly ? O_RDONLY : O_RDWR) | O_NOCTTY);
  if (!fd.valid()) {
    return errno == ENOENT ? OpeningError(path, errno) : StatusOf(path, -errno);
  }
  KVRAID_RETURN_IF_ERROR(fd.Lock(path, access));
  *port = std::make_shared<KernelPort>(std::move(fd));
  return Status::OK();
}

void PassthroughOp::Prepare(io_uring_sqe* sqe) {
  static_assert(offsetof(nvme_passthru_cmd64, result) ==
                sizeof(nvme_uring_cmd));
  const nvme_passthru_cmd64 command = Next();
  // The command runs on into the second half of the wide entry.
  char* entry = reinterpret_cast<char*>(sqe);
  std::memset(entry, 0, 2 * sizeof *sqe);
  std::memcpy(entry + offsetof(io_uring_sqe, cmd), &command,
              sizeof(nvme_uring_cmd));
  sqe->opcode = IORING_OP_URING_CMD;
  sqe->fd = port_.fd();
  sqe->cmd_op = NVME_URING_CMD_IO;
  in_ring_ = true;
  flushing_ = IsFlush(command);
}

int PassthroughOp::Perform() {
  nvme_passthru_cmd64 command = Next();
  flushing_ = IsFlush(command);
  const int result = port_.Ioctl(NVME_IOCTL_IO64_CMD, &command);
  in_ring_ = false;
  dword0_ = command.result;
  return result;
}

bool PassthroughOp::Complete(int result) {
  // The driver, or a security module, may refuse the ring and allow ioctl.
  if (in_ring_ && (result == -EOPNOTSUPP || result == -ENOTTY ||
                   result == -EACCES || result == -EPERM)) {
    port_.uses_ring_ = false;
    return false;
  }
  if (retries_.Again(port_, result, flushing_)) return false;
  retries_ = {};
  return Ended(result, dword0_);
}

}  // namespace kvraid::nvme
