#include "devices/base/file_descriptor.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/file.h>

#include <cerrno>
#include <chrono>
#include <mutex>
#include <set>
#include <thread>

#include "devices/base/shortage.h"

namespace kvraid {

namespace {

// The descriptors that children must not have. The mutex is held across fork().
struct ParentOnlyDescriptors {
  std::mutex mutex;
  std::set<int> descriptors;  // Guarded by `mutex`.
};

ParentOnlyDescriptors& TheKept() {
  static ParentOnlyDescriptors* const kept = [] {
    pthread_atfork([] { kept->mutex.lock(); }, [] { kept->mutex.unlock(); },
                   [] {
                     // Each number is reopened on something harmless, since the
                     // inherited FileDescriptor may yet close it.
                     for (const int fd : std::exchange(kept->descriptors, {})) {
                       close(fd);
                       const int nowhere = open("/", O_PATH | O_CLOEXEC);
                       if (nowhere == fd) continue;
                       dup3(nowhere, fd, O_CLOEXEC);
                       close(nowhere);
                     }
                     kept->mutex.unlock();
                   });
    return new ParentOnlyDescriptors;
  }();
  return *kept;
}

// Makes the set at load time, before there can be a second thread that forks
// while it is being made.
[[gnu::constructor]] void MakeTheKept() { TheKept(); }

}  // namespace

FileDescriptor::~FileDescriptor() {
  if (!valid()) return;
  {
    const std::lock_guard lock(TheKept().mutex);
    // Unlock explicitly, or a child that has not yet dropped its copy of the
    // descriptor would keep the lock.
    if (TheKept().descriptors.erase(fd_) > 0) flock(fd_, LOCK_UN);
  }
  close(fd_);
}

void FileDescriptor::KeepFromChildren() const {
  const std::lock_guard lock(TheKept().mutex);
  if (valid()) TheKept().descriptors.insert(fd_);
}

Status FileDescriptor::Lock(std::string_view path, DeviceAccess access,
                            bool waits) const {
  const bool keeps = access == DeviceAccess::kExclusive;
  KeepFromChildren();
  constexpr int kAttempts = 200;
  constexpr std::chrono::milliseconds kPause{5};
  for (int attempt = 0; attempt < (waits ? kAttempts : 1); ++attempt) {
    if (flock(fd_, (keeps ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0) {
      if (!keeps) flock(fd_, LOCK_UN);
      return Status::OK();
    }
    if (errno != EWOULDBLOCK && errno != EINTR)
      return OpeningError(path, errno);
    std::this_thread::sleep_for(kPause);
  }
  return Status::Busy(path, "in use by another process");
}

}  // namespace kvraid
