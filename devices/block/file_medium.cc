#include "devices/block/file_medium.h"

#include <fcntl.h>
#include <liburing.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "devices/base/file_descriptor.h"

namespace kvraid {
namespace {

// Writes to a file that was deleted or truncated succeed, but nobody will read
// them again.
Status CheckStillThere(int fd, off_t size) {
  struct stat info {};
  if (fstat(fd, &info) != 0) return ErrnoStatus("fstat", errno);
  if (S_ISREG(info.st_mode) && (info.st_nlink == 0 || info.st_size < size)) {
    return Status::IOError("the file was deleted or truncated");
  }
  return Status::OK();
}

class FileTransfer : public KernelOp {
 public:
  FileTransfer(int fd, Transfer transfer, std::function<void(Status)> done)
      : fd_(fd),
        writing_(transfer.direction == Transfer::Direction::kWrite),
        flags_(transfer.durable ? RWF_DSYNC : 0),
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

  int Perform() override {
    const iovec bytes{rest_.data(), rest_.size()};
    const ssize_t moved = writing_
                              ? pwritev2(fd_, &bytes, 1, offset_, flags_)
                              : pread(fd_, rest_.data(), rest_.size(), offset_);
    return moved < 0 ? -errno : static_cast<int>(moved);
  }

  bool Complete(int result) override {
    if (result == -EINTR) return false;
    const char* verb = writing_ ? "write" : "read";
    if (result < 0) {
      done_(ErrnoStatus(verb, -result));
    } else if (result == 0) {
      done_(Status::IOError(verb, "the device ends early"));
    } else if (static_cast<size_t>(result) < rest_.size()) {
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
  const int flags_;
  off_t offset_;
  Buffer rest_;
  const std::function<void(Status)> done_;
};

class FileMedium : public Medium {
 public:
  FileMedium(FileDescriptor fd, off_t size) : fd_(std::move(fd)), size_(size) {}

  uint64_t blocks() const override { return size_ / kBlockSize; }

  void Start(Transfer transfer, IoQueue& queue,
             std::function<void(Status)> done) override {
    if (transfer.durable) {
      if (Status status = CheckStillThere(fd_.get(), size_); !status.ok())
        return done(std::move(status));
    }
    queue.Add(std::make_unique<FileTransfer>(fd_.get(), std::move(transfer),
                                             std::move(done)));
  }

  Status Sync() override {
    return fdatasync(fd_.get()) == 0 ? CheckStillThere(fd_.get(), size_)
                                     : ErrnoStatus("flush", errno);
  }

 private:
  const FileDescriptor fd_;
  const off_t size_;
};

// O_EXCL on a drive fails while it is mounted or claimed. Like a lock, the
// claim of a killed process lasts until its I/O has ended, so the lock, which
// waits for that, is tried in between.
FileDescriptor OpenExclusively(const std::string& path, bool is_drive) {
  constexpr int kFlags = O_RDWR | O_CLOEXEC;
  if (!is_drive) return FileDescriptor(open(path.c_str(), kFlags));
  FileDescriptor fd(open(path.c_str(), kFlags | O_EXCL));
  if (fd.valid() || errno != EBUSY) return fd;
  FileDescriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC))
      .Lock(path)
      .PermitUncheckedError();
  return FileDescriptor(open(path.c_str(), kFlags | O_EXCL));
}

}  // namespace

Status OpenFileMedium(const std::string& path,
                      std::unique_ptr<Medium>* medium) {
  struct stat info {};
  if (stat(path.c_str(), &info) != 0) return ErrnoStatus(path, errno);
  if (!S_ISREG(info.st_mode) && !S_ISBLK(info.st_mode)) {
    return Status::InvalidArgument(path, "neither a file nor a drive");
  }
  FileDescriptor fd = OpenExclusively(path, S_ISBLK(info.st_mode));
  if (!fd.valid()) {
    return errno == EBUSY ? Status::Busy(path, "mounted or in use")
                          : ErrnoStatus(path, errno);
  }
  KVRAID_RETURN_IF_ERROR(fd.Lock(path));
  const off_t size = lseek(fd.get(), 0, SEEK_END);
  if (size < 0) return ErrnoStatus(path, errno);

  // Some file systems refuse the flag, and some only the first direct read.
  const Buffer probe(kBlockSize);
  if (fcntl(fd.get(), F_SETFL, O_DIRECT) == 0 &&
      pread(fd.get(), probe.data(), probe.size(), 0) < 0 && errno == EINVAL) {
    fcntl(fd.get(), F_SETFL, 0);
  }
  *medium = std::make_unique<FileMedium>(std::move(fd), size);
  return Status::OK();
}

}  // namespace kvraid
