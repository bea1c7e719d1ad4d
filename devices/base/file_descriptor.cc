#include "devices/base/file_descriptor.h"

#include <sys/file.h>

#include <cerrno>
#include <chrono>
#include <thread>

namespace kvraid {

Status FileDescriptor::Lock(std::string_view path) const {
  constexpr int kAttempts = 200;
  constexpr std::chrono::milliseconds kPause{5};
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    if (flock(fd_, LOCK_EX | LOCK_NB) == 0) return Status::OK();
    if (errno != EWOULDBLOCK && errno != EINTR) return ErrnoStatus(path, errno);
    std::this_thread::sleep_for(kPause);
  }
  return Status::Busy(path, "in use by another process");
}

}  // namespace kvraid
