// What the back ends do when a system call fails.

#ifndef KVRAID_DEVICES_BASE_SYSTEM_CALL_H_
#define KVRAID_DEVICES_BASE_SYSTEM_CALL_H_

#include <cerrno>
#include <new>
#include <string>
#include <string_view>
#include <system_error>

#include "devices/base/file_descriptor.h"
#include "devices/base/status.h"

namespace kvraid {

// A file system that answers EINTR this often in a row will never do otherwise.
inline constexpr int kMaxInterruptions = 1000;

// Repeats `call`, which returns -1 and sets errno, while it is interrupted.
template <typename Function>
auto Uninterrupted(Function call) {
  for (int interruptions = 1;; ++interruptions) {
    const auto result = call();
    if (result != -1 || errno != EINTR || interruptions == kMaxInterruptions) {
      return result;
    }
  }
}

// Whether the process or the host lacks something, through no device's fault.
bool IsShortage(int error);

// Whether a transfer that failed so may succeed in a moment.
bool IsTransient(int error);

// For a call that opens or makes a device: TryAgain for a shortage, and
// otherwise ErrnoStatus().
Status OpeningError(std::string_view path, int error);

// For a call on an open device: TryAgain for a shortage, and otherwise a plain
// IOError. The device is there and its space is allotted, so ENOENT and ENOSPC
// are failures like EIO.
Status DeviceError(std::string_view what, int error);

// Opens `path`, closed on exec, and for its owner alone if it is created. Sets
// errno if the result is not valid.
FileDescriptor OpenPath(const std::string& path, int flags);

// FileDescriptor::Lock(), with TryAgain for a shortage.
Status LockDevice(const FileDescriptor& fd, std::string_view path);

// Returns what `open` does, or TryAgain if it can get no memory or no thread.
template <typename Function>
Status CatchShortage(std::string_view path, Function open) {
  try {
    return open();
  } catch (const std::bad_alloc&) {
    return OpeningError(path, ENOMEM);
  } catch (const std::system_error& error) {
    return Status::TryAgain(path, error.what());
  }
}

// Counts and spaces the retries of one request.
class Backoff {
 public:
  // Counts a failure. False if it is one too many.
  bool Retry() { return ++retries_ <= kMaxRetries; }
  bool retrying() const { return retries_ > 0; }
  // Sleeps before a retry, twice as long each time. Does nothing before the
  // first attempt.
  void Pause() const;

 private:
  // As many as Linux gives its own NVMe commands.
  static constexpr int kMaxRetries = 5;

  int retries_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_SYSTEM_CALL_H_
