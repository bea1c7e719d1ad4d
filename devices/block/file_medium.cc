#include "devices/block/file_medium.h"

#include <fcntl.h>
#include <liburing.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "devices/base/file_descriptor.h"
#include "devices/base/system_call.h"

namespace kvraid {
namespace {

// Fails if the file has been deleted, or truncated below `size`. Writes to such
// a file succeed, but nobody will read them again.
Status CheckStillThere(int fd, off_t size) {
  struct stat info {};
  if (Uninterrupted([&] { return fstat(fd, &info); }) != 0) {
    return DeviceError("fstat", errno);
  }
  if (S_ISREG(info.st_mode) && (info.st_nlink == 0 || info.st_size < size)) {
    return Status::IOError("the file was deleted or truncated");
  }
  return Status::OK();
}

class FileTransfer : public KernelOp {
 public:
  FileTransfer(int fd, bool direct, const WriteFence* fence, Transfer transfer,
               std::function<void(Status)> done)
      : fd_(fd),
        writing_(transfer.direction == Transfer::Direction::kWrite),
        fence_(writing_ ? fence : nullptr),
        flags_(transfer.durable ? RWF_DSYNC : 0),
        repeatable_(direct || !transfer.durable),
        offset_(static_cast<off_t>(transfer.block * kBlockSize)),
        rest_(std::move(transfer.buffer)),
        done_(std::move(done)) {}

  void Prepare(io_uring_sqe* sqe) override {
    if (writing_) {
      io_uring_prep_write(sqe, fd_, rest_.data(), rest_.size(), offset_);
      sqe->rw_flags = flags_;
    } else {
      io_uring_prep_read(sqe, fd_, rest_.data(), rest_.size(), offset_);
    }
  }

  // A retry waits first, which only a shared thread may do.
  bool UsesRing() const override { return !backoff_.retrying(); }

  const WriteFence* fence() const override { return fence_; }
  void Pause() override { backoff_.Pause(); }

  int Perform() override {
    const iovec bytes{rest_.data(), rest_.size()};
    const ssize_t moved = writing_
                              ? pwritev2(fd_, &bytes, 1, offset_, flags_)
                              : pread(fd_, rest_.data(), rest_.size(), offset_);
    return moved < 0 ? -errno : static_cast<int>(moved);
  }

  bool Complete(int result) override {
    if (result == -EINTR && ++interruptions_ < kMaxInterruptions) return false;
    if (IsTransient(-result) && repeatable_ && backoff_.Retry()) return false;
    const char* verb = writing_ ? "write" : "read";
    if (result < 0) {
      done_(DeviceError(verb, -result));
    } else if (result == 0) {
      done_(Status::IOError(verb, "the device ends early"));
    } else if (static_cast<size_t>(result) < rest_.size()) {
      interruptions_ = 0;
      backoff_ = {};
      offset_ += result;
      rest_ = rest_.Part(result);
      return false;
    } else {
      done_(Status::OK());
    }
    return true;
  }

 private:
  const int fd_;
  const bool writing_;
  const WriteFence* const fence_;
  const int flags_;
  // Whether a transient error may be retried. A durable write through the page
  // cache is a sync too. Its error may be that of an earlier write, which a
  // second attempt would hide.
  const bool repeatable_;
  int interruptions_ = 0;
  Backoff backoff_;
  off_t offset_;
  Buffer rest_;
  const std::function<void(Status)> done_;
};

class FileMedium : public Medium {
 public:
  FileMedium(FileDescriptor fd, off_t size, int sector_size, bool direct,
             bool is_drive)
      : fd_(std::move(fd)),
        size_(size),
        sector_size_(sector_size),
        direct_(direct),
        is_drive_(is_drive) {}

  uint64_t blocks() const override {
    // Seeking is safe, since no transfer uses the descriptor's offset.
    const off_t size = lseek(fd_.get(), 0, SEEK_END);
    for (off_t known = size_;
         size > known && !size_.compare_exchange_weak(known, size);) {
    }
    return size_ / kBlockSize;
  }
  bool is_drive() const override { return is_drive_; }
  uint32_t sector_size() const override { return sector_size_; }

  void Start(Transfer transfer, IoQueue& queue,
             std::function<void(Status)> done) override {
    if (transfer.buffer.empty()) return done(Status::OK());
    if (transfer.durable) {
      if (Status status = CheckStillThere(fd_.get(), size_); !status.ok())
        return done(std::move(status));
    }
    queue.Add(std::make_unique<FileTransfer>(fd_.get(), direct_, fence_.get(),
                                             std::move(transfer),
                                             std::move(done)));
  }

  // The kernel reports a lost write once, to one caller, and then forgets it.
  // So syncs run one at a time, and a failure is remembered.
  Status Sync() override {
    MutexLock lock(sync_mutex_);
    if (sync_failure_.ok() &&
        Uninterrupted([this] { return fdatasync(fd_.get()); }) != 0) {
      sync_failure_ = DeviceError("flush", errno);
    }
    KVRAID_RETURN_IF_ERROR(sync_failure_);
    return CheckStillThere(fd_.get(), size_);
  }

  Status Discard(uint64_t block, uint64_t count) override {
    const uint64_t range[] = {block * kBlockSize, count * kBlockSize};
    if (fence_ && !fence_->AwaitOpen()) return DeviceError("discard", EROFS);
    const int result =
        is_drive_
            ? ioctl(fd_.get(), BLKDISCARD, range)
            : fallocate(fd_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                        static_cast<off_t>(range[0]),
                        static_cast<off_t>(range[1]));
    if (result == 0) return Status::OK();
    return errno == EOPNOTSUPP ? Status::NotSupported()
                               : DeviceError("discard", errno);
  }

  void SetFence(const std::shared_ptr<const WriteFence>& fence) override {
    fence_ = fence;
  }
  void UnlockFile() override {
    if (!is_drive_) flock(fd_.get(), LOCK_UN);
  }

 private:
  const FileDescriptor fd_;
  mutable std::atomic<off_t> size_;  // The largest size seen, in bytes.
  const int sector_size_;
  const bool direct_;
  const bool is_drive_;
  std::shared_ptr<const WriteFence> fence_;

  Mutex sync_mutex_;
  Status sync_failure_ GUARDED_BY(sync_mutex_);
};

// Opens a drive with O_EXCL, which fails while it is mounted or claimed. A
// killed process keeps its claim, like its file lock, until its I/O has ended.
// So before a second attempt this tries the lock, which waits for that.
FileDescriptor OpenExclusively(const std::string& path, bool is_drive) {
  if (!is_drive) return OpenPath(path, O_RDWR);
  FileDescriptor fd = OpenPath(path, O_RDWR | O_EXCL);
  if (fd.valid() || errno != EBUSY) return fd;
  OpenPath(path, O_RDONLY).Lock(path).PermitUncheckedError();
  return OpenPath(path, O_RDWR | O_EXCL);
}

// Gets the drive's logical sector size, and refuses one above a block. To write
// a block within a larger sector, the kernel would rewrite the blocks beside
// it, and a crash could tear those.
Status CheckDrive(const std::string& path, int fd, off_t size, int* sector) {
  if (Uninterrupted([&] { return ioctl(fd, BLKSSZGET, sector); }) != 0) {
    return OpeningError(path, errno);
  }
  if (*sector > static_cast<int>(kBlockSize)) {
    return Status::InvalidArgument(
        path, "its logical sectors have " + std::to_string(*sector) +
                  " bytes, and KVRAID takes none above 4096");
  }
  // A drive that has failed or been disconnected looks like this, so it must
  // not pass for an empty one.
  if (size == 0) return Status::IOError(path, "the drive reports a size of 0");
  return Status::OK();
}

// Turns on O_DIRECT, or returns false. Some file systems refuse the flag, and
// some refuse only the first direct read.
bool TryDirectIo(int fd) {
  if (fcntl(fd, F_SETFL, O_DIRECT) != 0) return false;
  const Buffer probe(kBlockSize);
  if (Uninterrupted([&] { return pread(fd, probe.data(), probe.size(), 0); }) >=
          0 ||
      errno != EINVAL) {
    return true;
  }
  fcntl(fd, F_SETFL, 0);
  return false;
}

}  // namespace

Status OpenFileMedium(const std::string& path, std::unique_ptr<Medium>* medium,
                      DeviceAccess access) {
  struct stat info {};
  KVRAID_RETURN_IF_ERROR(StatPath(path, &info));
  const bool is_drive = S_ISBLK(info.st_mode);
  if (!S_ISREG(info.st_mode) && !is_drive) {
    return Status::InvalidArgument(path, "neither a file nor a drive");
  }
  FileDescriptor fd = access == DeviceAccess::kReadOnly
                          ? OpenPath(path, O_RDONLY)
                          : OpenExclusively(path, is_drive);
  if (!fd.valid()) {
    return errno == EBUSY ? Status::Busy(path, "mounted or in use")
                          : OpeningError(path, errno);
  }
  KVRAID_RETURN_IF_ERROR(fd.Lock(path, access));
  const off_t size =
      Uninterrupted([&] { return lseek(fd.get(), 0, SEEK_END); });
  if (size < 0) return OpeningError(path, errno);
  int sector_size = Medium::kUsualSectorSize;
  if (is_drive)
    KVRAID_RETURN_IF_ERROR(CheckDrive(path, fd.get(), size, &sector_size));
  const bool direct = TryDirectIo(fd.get());
  *medium = std::make_unique<FileMedium>(std::move(fd), size, sector_size,
                                         direct, is_drive);
  return Status::OK();
}

}  // namespace kvraid
