#include "devices/base/system_call.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <thread>

namespace kvraid {
namespace {

constexpr std::array kShortages = {EMFILE, ENFILE, ENOMEM, ENOLCK};

}  // namespace

bool IsShortage(int error) { return std::ranges::count(kShortages, error) > 0; }

bool IsTransient(int error) {
  return error == EAGAIN || error == ENOMEM || error == ENOBUFS;
}

Status OpeningError(std::string_view path, int error) {
  return IsShortage(error) ? DeviceError(path, error)
                           : ErrnoStatus(path, error);
}

Status DeviceError(std::string_view what, int error) {
  const std::string reason = std::generic_category().message(error);
  return IsShortage(error) ? Status::TryAgain(what, reason)
                           : Status::IOError(what, reason);
}

FileDescriptor OpenPath(const std::string& path, int flags) {
  return FileDescriptor(Uninterrupted([&] {
    return open(path.c_str(), flags | O_CLOEXEC, S_IRUSR | S_IWUSR);
  }));
}

Status LockDevice(const FileDescriptor& fd, std::string_view path) {
  Status status = fd.Lock(path);
  if (status.ok()) return status;
  // A Status keeps its errno only as text.
  for (const int error : kShortages) {
    if (MessageOf(status) == MessageOf(ErrnoStatus(path, error))) {
      return OpeningError(path, error);
    }
  }
  return status;
}

void Backoff::Pause() const {
  if (!retrying()) return;
  std::this_thread::sleep_for(std::chrono::milliseconds(1 << retries_));
}

}  // namespace kvraid
