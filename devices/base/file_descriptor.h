// An owned file descriptor, and the file lock that keeps other processes off a
// device or a file. A forked child inherits no such lock.

#ifndef KVRAID_DEVICES_BASE_FILE_DESCRIPTOR_H_
#define KVRAID_DEVICES_BASE_FILE_DESCRIPTOR_H_

#include <unistd.h>

#include <string_view>
#include <utility>

#include "devices/base/status.h"

namespace kvraid {

// How a process opens a device.
enum class DeviceAccess {
  kExclusive,
  // No lock is kept, so a writer may come at any time after the open.
  kReadOnly,
};

// Closes its descriptor when it is destroyed. A negative one means none.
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

  // Takes the file's exclusive lock until the descriptor is closed, or returns
  // Busy. With kReadOnly it only checks that nobody has the lock. Either way it
  // calls KeepFromChildren(). `path` is for error messages.
  //
  // With `waits` it retries for about a second, because the kernel holds a
  // killed process's locks until that process's last I/O has ended.
  Status Lock(std::string_view path,
              DeviceAccess access = DeviceAccess::kExclusive,
              bool waits = true) const;
  // Makes the descriptor unusable in a forked child, so that the child keeps no
  // lock or drive claimed, and can write nothing.
  void KeepFromChildren() const;

 private:
  int fd_;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_FILE_DESCRIPTOR_H_
