#ifndef KVRAID_DEVICES_BASE_FILE_DESCRIPTOR_H_
#define KVRAID_DEVICES_BASE_FILE_DESCRIPTOR_H_

#include <unistd.h>

#include <string_view>
#include <utility>

#include "devices/base/status.h"

namespace kvraid {

// How a process has a device.
enum class DeviceAccess {
  kExclusive,
  // It keeps nobody out, so a writer may come at any time after the open.
  kReadOnly,
};

// Owns a descriptor; negative means none.
class FileDescriptor {
 public:
  explicit FileDescriptor(int fd = -1) : fd_(fd) {}
  FileDescriptor(FileDescriptor&& other) noexcept
      : fd_(std::exchange(other.fd_, -1)) {}
  FileDescriptor& operator=(FileDescriptor&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~FileDescriptor();

  bool valid() const { return fd_ >= 0; }
  int get() const { return fd_; }

  // Takes the file's exclusive lock until it is closed, or returns Busy. It
  // waits a moment first: the kernel holds a killed process's locks until that
  // process's last I/O has ended. A forked child has no share in the lock.
  // With kReadOnly it only sees that nobody has the lock.
  Status Lock(std::string_view path,
              DeviceAccess access = DeviceAccess::kExclusive,
              bool waits = true) const;
  // In a forked child the descriptor will lead nowhere, so that the child keeps
  // nothing claimed, and can write nothing.
  void KeepFromChildren() const;

 private:
  int fd_;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_FILE_DESCRIPTOR_H_
