// What the back ends do when a system call fails: which errors they retry, how
// often, and what status the others become.

#ifndef KVRAID_DEVICES_BASE_SYSTEM_CALL_H_
#define KVRAID_DEVICES_BASE_SYSTEM_CALL_H_

#include <sys/stat.h>

#include <cerrno>
#include <string>
#include <string_view>

#include "devices/base/file_descriptor.h"
#include "devices/base/shortage.h"
#include "devices/base/status.h"

namespace kvraid {

// The most attempts at a call. A file system that answers EINTR this often in a
// row will never do otherwise.
inline constexpr int kMaxInterruptions = 1000;

// Repeats `call` while it fails with EINTR, and returns its last result. `call`
// must fail by returning -1 and setting errno.
template <typename Function>
auto Uninterrupted(Function call) {
  for (int interruptions = 1;; ++interruptions) {
    const auto result = call();
    if (result != -1 || errno != EINTR || interruptions == kMaxInterruptions) {
      return result;
    }
  }
}

// Whether a transfer that failed with the errno `error` may succeed in a
// moment.
bool IsTransient(int error);

// Returns the status for a failed call on an open device: TryAgain for a
// shortage, and otherwise a plain IOError. The device is there and its space is
// allotted, so ENOENT and ENOSPC are failures like EIO.
Status DeviceError(std::string_view what, int error);

// Calls stat() on `path`. A failure is an OpeningError().
Status StatPath(const std::string& path, struct stat* info);

// Opens `path` with O_CLOEXEC. Only its owner may use a file that this creates.
// Sets errno if the result is not valid.
FileDescriptor OpenPath(const std::string& path, int flags);

// Counts and spaces the retries of one request.
class Backoff {
 public:
  // Counts a failure. Returns false if no retries are left.
  bool Retry() { return ++retries_ <= kMaxRetries; }
  bool retrying() const { return retries_ > 0; }
  // Sleeps before a retry, twice as long each time. Does nothing before the
  // first attempt.
  void Pause() const;

 private:
  // As many retries as Linux gives its own NVMe commands.
  static constexpr int kMaxRetries = 5;

  int retries_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_SYSTEM_CALL_H_
