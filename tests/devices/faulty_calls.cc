#include "tests/devices/faulty_calls.h"

#include <fcntl.h>
#include <liburing.h>
#include <linux/fs.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <filesystem>
#include <map>
#include <utility>

#include "devices/base/mutex.h"

namespace kvraid::testing {
namespace {

std::atomic<bool> in_force = false;
Mutex mutex;
CallFault fault GUARDED_BY(mutex);
int struck GUARDED_BY(mutex) = 0;
int struck_in_ring GUARDED_BY(mutex) = 0;

std::string PathOf(int fd) {
  std::error_code ignored;
  return std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(fd),
                                       ignored);
}

CallFault FaultOn(const std::string& path) {
  MutexLock lock(mutex);
  return path == fault.path ? fault : CallFault();
}

std::optional<CallFault> Strike(Call call, const std::string& path,
                                uint64_t offset = 0, bool in_ring = false) {
  MutexLock lock(mutex);
  if (call != fault.call || path != fault.path || struck == fault.times ||
      offset != fault.offset.value_or(offset)) {
    return std::nullopt;
  }
  ++struck;
  struck_in_ring += in_ring ? 1 : 0;
  return fault;
}

bool Fails(Call call, const std::string& path) {
  const std::optional<CallFault> found = Strike(call, path);
  if (found) errno = found->error;
  return found.has_value();
}

// Like Fails(), but may cut `size` instead.
bool TransferFails(Call call, int fd, off_t offset, size_t* size) {
  const std::optional<CallFault> found = Strike(call, PathOf(fd), offset);
  if (!found) return false;
  *size = std::min<size_t>(*size, found->at_most);
  errno = found->error;
  return found->error != 0;
}

// Turns struck entries into no-ops, which end within `submit`, and then gives
// their completions the error.
template <typename Function>
int SubmitWithFaults(io_uring* ring, Function submit) {
  const int wide = (ring->flags & IORING_SETUP_SQE128) != 0 ? 1 : 0;
  std::map<uint64_t, int> errors;
  for (unsigned i = ring->sq.sqe_head; i != ring->sq.sqe_tail; ++i) {
    io_uring_sqe& sqe = ring->sq.sqes[(i & ring->sq.ring_mask) << wide];
    const std::optional<CallFault> found =
        Strike(sqe.opcode == IORING_OP_READ ? Call::kRead : Call::kWrite,
               PathOf(sqe.fd), sqe.off, /*in_ring=*/true);
    if (!found) continue;
    sqe.len = std::min(sqe.len, found->at_most);
    if (found->error == 0) continue;
    errors[sqe.user_data] = found->error;
    io_uring_prep_nop(&sqe);
  }
  const int result = submit();
  for (unsigned i = 0; i < io_uring_cq_ready(ring); ++i) {
    io_uring_cqe& cqe =
        ring->cq.cqes[((*ring->cq.khead + i) & ring->cq.ring_mask) << wide];
    if (errors.contains(cqe.user_data)) cqe.res = -errors[cqe.user_data];
  }
  return result;
}

}  // namespace

FaultyCalls::FaultyCalls(CallFault new_fault) {
  MutexLock lock(mutex);
  fault = std::move(new_fault);
  struck = struck_in_ring = 0;
  in_force = true;
}

FaultyCalls::~FaultyCalls() {
  MutexLock lock(mutex);
  fault = {};
  in_force = false;
}

int FaultyCalls::hits() const {
  MutexLock lock(mutex);
  return struck;
}

int FaultyCalls::ring_hits() const {
  MutexLock lock(mutex);
  return struck_in_ring;
}

// Declares the true function, and begins the one that stands in for it.
#define KVRAID_WRAP(type, name, parameters) \
  extern "C" type __real_##name parameters; \
  extern "C" type __wrap_##name parameters

KVRAID_WRAP(int, stat, (const char* path, struct stat* info)) {
  if (Fails(Call::kStat, path)) return -1;
  const int result = __real_stat(path, info);
  if (FaultOn(path).sector_size != 0) info->st_mode = S_IFBLK;
  return result;
}

KVRAID_WRAP(int, open, (const char* path, int flags, mode_t mode)) {
  return Fails(Call::kOpen, path) ? -1 : __real_open(path, flags, mode);
}

KVRAID_WRAP(int, flock, (int fd, int operation)) {
  return Fails(Call::kFlock, PathOf(fd)) ? -1 : __real_flock(fd, operation);
}

KVRAID_WRAP(off_t, lseek, (int fd, off_t offset, int whence)) {
  return Fails(Call::kLseek, PathOf(fd)) ? -1
                                         : __real_lseek(fd, offset, whence);
}

KVRAID_WRAP(int, ioctl, (int fd, uint64_t request, void* argument)) {
  if (Fails(Call::kIoctl, PathOf(fd))) return -1;
  const int sector_size = FaultOn(PathOf(fd)).sector_size;
  if (request != BLKSSZGET || sector_size == 0) {
    return __real_ioctl(fd, request, argument);
  }
  *static_cast<int*>(argument) = sector_size;
  return 0;
}

KVRAID_WRAP(int, fcntl, (int fd, int command, intptr_t argument)) {
  if (command == F_SETFL && FaultOn(PathOf(fd)).buffered) {
    errno = EINVAL;
    return -1;
  }
  return __real_fcntl(fd, command, argument);
}

KVRAID_WRAP(int, fstat, (int fd, struct stat* info)) {
  return Fails(Call::kFstat, PathOf(fd)) ? -1 : __real_fstat(fd, info);
}

KVRAID_WRAP(ssize_t, pread, (int fd, void* bytes, size_t size, off_t offset)) {
  if (TransferFails(Call::kRead, fd, offset, &size)) return -1;
  return __real_pread(fd, bytes, size, offset);
}

KVRAID_WRAP(ssize_t, pwritev2,
            (int fd, const iovec* parts, int count, off_t offset, int flags)) {
  iovec part = parts[count - 1];
  if (TransferFails(Call::kWrite, fd, offset, &part.iov_len)) return -1;
  return __real_pwritev2(fd, &part, 1, offset, flags);
}

KVRAID_WRAP(int, fdatasync, (int fd)) {
  return Fails(Call::kFdatasync, PathOf(fd)) ? -1 : __real_fdatasync(fd);
}

KVRAID_WRAP(int, fsync, (int fd)) {
  return Fails(Call::kFsync, PathOf(fd)) ? -1 : __real_fsync(fd);
}

KVRAID_WRAP(int, fallocate, (int fd, int mode, off_t offset, off_t size)) {
  return Fails(Call::kFallocate, PathOf(fd))
             ? -1
             : __real_fallocate(fd, mode, offset, size);
}

KVRAID_WRAP(int, io_uring_submit, (io_uring * ring)) {
  return SubmitWithFaults(ring, [&] { return __real_io_uring_submit(ring); });
}

KVRAID_WRAP(int, io_uring_submit_and_wait, (io_uring * ring, unsigned wanted)) {
  return SubmitWithFaults(
      ring, [&] { return __real_io_uring_submit_and_wait(ring, wanted); });
}

KVRAID_WRAP(int, io_uring_submit_and_wait_timeout,
            (io_uring * ring, io_uring_cqe** cqe, unsigned wanted,
             __kernel_timespec* timeout, sigset_t* mask)) {
  return SubmitWithFaults(ring, [&] {
    return __real_io_uring_submit_and_wait_timeout(ring, cqe, wanted, timeout,
                                                   mask);
  });
}

// The linker cannot reach the calls of a shared library, so this one replaces
// the C library's.
extern "C" __attribute__((visibility("default"))) ssize_t read(int fd,
                                                               void* bytes,
                                                               size_t size) {
  if (in_force && Fails(Call::kProbe, PathOf(fd))) return -1;
  return syscall(SYS_read, fd, bytes, size);
}

}  // namespace kvraid::testing
