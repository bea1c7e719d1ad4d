#include "kvraid/log/staging.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <cerrno>

#include "devices/base/crc32c.h"
#include "devices/base/file_descriptor.h"
#include "kvraid/settings_text.h"

namespace kvraid {
namespace {

constexpr std::string_view kMagic = "KVRAIDST";
constexpr uint32_t kVersion = 1;
constexpr off_t kRingOffset = 64 << 10;  // A multiple of any page size.

Status ReadBootId(std::string* id) {
  return WithContext("cannot tell one boot from the next",
                     ReadTextFile("/proc/sys/kernel/random/boot_id", id));
}

}  // namespace

Status Staging::Create(const std::string& path, uint64_t array_id,
                       uint32_t epoch, uint64_t size,
                       std::unique_ptr<Staging>* staging) {
  std::string boot_id;
  KVRAID_RETURN_IF_ERROR(ReadBootId(&boot_id));
  std::string header(kMagic);
  PutFixed(&header, kVersion);
  PutFixed(&header, array_id);
  PutFixed(&header, epoch);
  PutFixed(&header, size);
  PutString(&header, boot_id);

  unlink(path.c_str());
  const FileDescriptor fd(open(
      path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!fd.valid()) return ErrnoStatus(path, errno);
  // With its blocks allocated, a full disk cannot turn a store into a SIGBUS.
  if (const int error = posix_fallocate(fd.get(), 0, kRingOffset + size)) {
    return ErrnoStatus(path, error);
  }
  if (pwrite(fd.get(), header.data(), header.size(), 0) != std::ssize(header)) {
    return ErrnoStatus(path, errno);
  }
  return Map(path, fd.get(), size, epoch, staging);
}

Status Staging::Replay(const std::string& path, uint64_t array_id,
                       uint32_t epoch, Lsn* lsn,
                       const std::function<Status(std::string_view)>& visit) {
  const FileDescriptor fd(open(path.c_str(), O_RDWR | O_CLOEXEC));
  if (!fd.valid()) {
    return errno == ENOENT ? Status::OK() : ErrnoStatus(path, errno);
  }
  std::string boot_id;
  KVRAID_RETURN_IF_ERROR(ReadBootId(&boot_id));
  char header[256] = {};
  struct stat info {};
  if (pread(fd.get(), header, sizeof header, 0) < 0 ||
      fstat(fd.get(), &info) != 0) {
    return ErrnoStatus(path, errno);
  }
  Decoder in({header, sizeof header});
  if (in.Bytes(kMagic.size()) != kMagic) return Status::OK();
  if (const auto version = in.Fixed<uint32_t>(); version > kVersion) {
    return NewerFormat(path, version, kVersion);
  }
  if (in.Fixed<uint64_t>() != array_id || in.Fixed<uint32_t>() != epoch) {
    return Status::OK();
  }
  const auto size = in.Fixed<uint64_t>();
  if (in.String() != boot_id || size == 0 || size % kRingOffset != 0 ||
      size != static_cast<uint64_t>(info.st_size - kRingOffset)) {
    return Status::OK();
  }

  std::unique_ptr<Staging> staging;
  KVRAID_RETURN_IF_ERROR(Map(path, fd.get(), size, epoch, &staging));
  for (;;) {
    const char* frame = staging->ring_ + *lsn % size;
    if (LoadFixed<uint32_t>(frame) > size - kFrameOverhead) return Status::OK();
    const std::string_view op = staging->OpAt(*lsn);
    if (op.empty() || LoadFixed<uint32_t>(frame + sizeof(uint32_t)) !=
                          staging->Checksum(*lsn, op)) {
      return Status::OK();
    }
    KVRAID_RETURN_IF_ERROR(WithContext(path, visit(op)));
    *lsn += kFrameOverhead + op.size();
  }
}

Status Staging::Map(const std::string& path, int fd, uint64_t size,
                    uint32_t epoch, std::unique_ptr<Staging>* staging) {
  void* space =
      mmap(nullptr, 2 * size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (space == MAP_FAILED) return ErrnoStatus(path, errno);
  auto* ring = static_cast<char*>(space);
  staging->reset(new Staging(ring, size, epoch));
  for (char* half : {ring, ring + size}) {
    if (mmap(half, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd,
             kRingOffset) == MAP_FAILED) {
      return ErrnoStatus(path, errno);
    }
  }
  return Status::OK();
}

Staging::~Staging() { munmap(ring_, 2 * size_); }

std::string_view Staging::Write(Lsn lsn,
                                std::initializer_list<std::string_view> parts) {
  char* frame = ring_ + lsn % size_;
  char* end = frame + kFrameOverhead;
  for (const std::string_view part : parts) end += part.copy(end, part.size());
  const std::string_view op(frame + kFrameOverhead, end);
  StoreFixed(frame, static_cast<uint32_t>(op.size()));
  StoreFixed(frame + sizeof(uint32_t), Checksum(lsn, op));
  return op;
}

std::string_view Staging::OpAt(Lsn lsn) const {
  const char* frame = ring_ + lsn % size_;
  return {frame + kFrameOverhead, LoadFixed<uint32_t>(frame)};
}

uint32_t Staging::Checksum(Lsn lsn, std::string_view op) const {
  // The frame that was here a lap ago has another seed.
  return Crc32c(op, epoch_ + static_cast<uint32_t>(lsn / size_));
}

}  // namespace kvraid
