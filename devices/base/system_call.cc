#include "devices/base/system_call.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <chrono>
#include <thread>

namespace kvraid {

bool IsTransient(int error) {
  return error == EAGAIN || error == ENOMEM || error == ENOBUFS;
}

Status DeviceError(std::string_view what, int error) {
  const std::string reason = std::generic_category().message(error);
  return IsShortage(error) ? Status::TryAgain(what, reason)
                           : Status::IOError(what, reason);
}

Status StatPath(const std::string& path, struct stat* info) {
  if (Uninterrupted([&] { return stat(path.c_str(), info); }) == 0)
    return Status::OK();
  return OpeningError(path, errno);
}

FileDescriptor OpenPath(const std::string& path, int flags) {
  return FileDescriptor(Uninterrupted([&] {
    return open(path.c_str(), flags | O_CLOEXEC, S_IRUSR | S_IWUSR);
  }));
}

void Backoff::Pause() const {
  if (!retrying()) return;
  std::this_thread::sleep_for(std::chrono::milliseconds(1 << retries_));
}

}  // namespace kvraid
