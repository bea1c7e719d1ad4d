#include "kvraid/log/staging.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <atomic>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/base/file_descriptor.h"
#include "devices/base/host_files.h"
#include "devices/base/prefetch.h"
#include "devices/base/system_call.h"
#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

constexpr std::string_view kMagic = "KVRAIDST";
constexpr uint32_t kVersion = 2;
constexpr std::string_view kRewind = "rewind";
constexpr size_t kHeadOffset = 1024;
// Replay reads this many bytes at a time. No frame is larger.
constexpr uint64_t kWindowSize = 1 << 20;

// The ring is larger than the processor's caches. So writing a frame prefetches
// about as many bytes as the frame has, this far ahead.
constexpr size_t kPrefetchDistance = 4096;

// The seed has the lap, so that a frame left from an earlier lap fails.
uint32_t Checksum(std::string_view op, uint32_t epoch, uint64_t lap) {
  return Crc32c(op, epoch + static_cast<uint32_t>(lap));
}

Lsn NextLap(Lsn lsn, uint64_t size) { return (lsn / size + 1) * size; }

// Reads the ring by LSN. The file is not mapped for this, because an I/O error
// would then be a SIGBUS.
class RingReader {
 public:
  RingReader(const Staging::Source& source, uint64_t size)
      : source_(source), size_(size) {}

  size_t window_size() const { return std::min(size_, kWindowSize); }

  // Sets `bytes` to the `length` bytes at `lsn`, which stay valid until the
  // next call. `length` is at most window_size().
  Status Read(Lsn lsn, size_t length, std::string_view* bytes) {
    if (lsn < start_ || lsn - start_ + length > window_.size()) {
      start_ = lsn;
      window_.resize(window_size());
      const std::span<char> all(window_);
      const size_t until_wrap =
          std::min<uint64_t>(all.size(), size_ - lsn % size_);
      KVRAID_RETURN_IF_ERROR(
          source_(Staging::kRingOffset + lsn % size_, all.first(until_wrap)));
      KVRAID_RETURN_IF_ERROR(
          source_(Staging::kRingOffset, all.subspan(until_wrap)));
    }
    *bytes = {window_.data() + (lsn - start_), length};
    return Status::OK();
  }

 private:
  const Staging::Source& source_;
  const uint64_t size_;
  Lsn start_ = 0;
  std::string window_;
};

Status ReplayFrames(const Staging::Source& source, uint64_t size,
                    uint32_t epoch, Lsn* lsn, const Staging::Visitor& visit) {
  constexpr size_t kOverhead = Staging::kFrameOverhead;
  RingReader ring(source, size);
  for (const Lsn start = *lsn; *lsn - start < size;) {
    std::string_view frame;
    KVRAID_RETURN_IF_ERROR(ring.Read(*lsn, kOverhead, &frame));
    const auto op_size = LoadFixed<uint32_t>(frame.data());
    if (op_size == 0 && LoadFixed<uint32_t>(&frame[sizeof(uint32_t)]) ==
                            Checksum(kRewind, epoch, *lsn / size)) {
      *lsn = NextLap(*lsn, size);
      continue;
    }
    if (op_size == 0 || op_size > ring.window_size() - kOverhead) break;
    KVRAID_RETURN_IF_ERROR(ring.Read(*lsn, kOverhead + op_size, &frame));
    const std::string_view op = frame.substr(kOverhead);
    if (LoadFixed<uint32_t>(&frame[sizeof(uint32_t)]) !=
        Checksum(op, epoch, *lsn / size))
      break;
    KVRAID_RETURN_IF_ERROR(visit(op));
    *lsn += frame.size();
  }
  return Status::OK();
}

Status ReadAt(int fd, uint64_t offset, std::span<char> bytes) {
  while (!bytes.empty()) {
    const ssize_t got = Uninterrupted(
        [&] { return pread(fd, bytes.data(), bytes.size(), offset); });
    if (got <= 0) {
      return Status::IOError(
          MessageOf(ErrnoStatus("read", got < 0 ? errno : EIO)),
          "removing the file gives up the last writes that were not synced");
    }
    offset += got;
    bytes = bytes.subspan(got);
  }
  return Status::OK();
}

}  // namespace

Status Staging::Create(const std::string& path, Owner owner, uint64_t size,
                       Lsn head, std::unique_ptr<Staging>* staging) {
  unlink(path.c_str());
  const FileDescriptor fd(open(
      path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!fd.valid()) return ErrnoStatus(path, errno);
  InheritOwner(path);
  // With the blocks allocated, a full disk cannot turn a write to the mapping
  // into a SIGBUS.
  if (const int error = posix_fallocate(fd.get(), 0, kRingOffset + size)) {
    return ErrnoStatus(path, error);
  }

  void* space = mmap(nullptr, kRingOffset + 2 * size, PROT_NONE,
                     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (space == MAP_FAILED) return ErrnoStatus(path, errno);
  staging->reset(new Staging(static_cast<char*>(space), size, owner.epoch));
  Staging& made = **staging;
  const auto map = [&fd](char* place, uint64_t length, off_t offset) {
    return mmap(place, length, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                fd.get(), offset) != MAP_FAILED;
  };
  if (!map(made.header_, kRingOffset + size, 0) ||
      !map(made.ring_ + size, size, kRingOffset)) {
    return ErrnoStatus(path, errno);
  }

  std::string header(kMagic);
  PutFixed(&header, kVersion);
  PutFixed(&header, owner.array_id);
  PutFixed(&header, owner.epoch);
  PutFixed(&header, size);
  PutString(&header, BootId());
  header.copy(made.header_, kHeadOffset);
  made.MarkHead(head);
  return Status::OK();
}

Status Staging::Replay(const std::string& path, Owner owner, Cursor* cursor,
                       const Visitor& visit) {
  const FileDescriptor fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd.valid() && errno == ENOENT) return Status::OK();
  struct stat info {};
  if (!fd.valid() || fstat(fd.get(), &info) != 0)
    return ErrnoStatus(path, errno);
  const Source source = [&fd](uint64_t offset, std::span<char> bytes) {
    return ReadAt(fd.get(), offset, bytes);
  };
  return WithContext(path, Parse(source, info.st_size, owner, cursor, visit));
}

Status Staging::Parse(const Source& source, uint64_t file_size, Owner owner,
                      Cursor* cursor, const Visitor& visit) {
  if (file_size <= kRingOffset) return Status::OK();
  char header[kHeadOffset + sizeof(uint64_t)];
  KVRAID_RETURN_IF_ERROR(source(0, header));
  Decoder in({header, kHeadOffset});
  if (in.Bytes(kMagic.size()) != kMagic) return Status::OK();
  if (const auto version = in.Fixed<uint32_t>(); version > kVersion) {
    return NewerFormat("staging", version, kVersion);
  }
  const uint64_t size = file_size - kRingOffset;
  if (in.Fixed<uint64_t>() != owner.array_id ||
      in.Fixed<uint32_t>() != owner.epoch || in.Fixed<uint64_t>() != size ||
      size % kRingOffset != 0) {
    return Status::OK();
  }
  KVRAID_RETURN_IF_ERROR(
      ReplayFrames(source, size, owner.epoch, &cursor->lsn, visit));
  const std::string_view boot_id = in.String();
  const auto head_mark = LoadFixed<uint64_t>(header + kHeadOffset);
  cursor->at_head = !boot_id.empty() && boot_id == BootId() && head_mark != 0 &&
                    cursor->lsn >= head_mark - 1;
  return Status::OK();
}

Staging::~Staging() { munmap(header_, kRingOffset + 2 * size_); }

std::string_view Staging::Write(Lsn lsn,
                                std::initializer_list<std::string_view> parts) {
  char* frame = ring_ + lsn % size_;
  char* end = frame + kFrameOverhead;
  for (const std::string_view part : parts) end += part.copy(end, part.size());
  const std::string_view op(frame + kFrameOverhead, end);
  StoreFixed(frame, static_cast<uint32_t>(op.size()));
  StoreFixed(frame + sizeof(uint32_t), Checksum(op, epoch_, lsn / size_));
  MarkHead(lsn + kFrameOverhead + op.size());
  Prefetch(frame + kPrefetchDistance,
           std::min(op.size(), kPrefetchDistance) + kCacheLineSize);
  return op;
}

void Staging::Prepare(Lsn from, uint64_t size) const {
  madvise(ring_ + from % size_ / kRingOffset * kRingOffset,
          std::min(size, size_), MADV_POPULATE_WRITE);
}

Lsn Staging::Rewind(Lsn lsn) {
  char* frame = ring_ + lsn % size_;
  StoreFixed(frame, uint32_t{0});
  StoreFixed(frame + sizeof(uint32_t), Checksum(kRewind, epoch_, lsn / size_));
  MarkHead(NextLap(lsn, size_));
  return NextLap(lsn, size_);
}

std::string_view Staging::Next(Lsn* lsn) const {
  const char* frame = ring_ + *lsn % size_;
  const auto size = LoadFixed<uint32_t>(frame);
  *lsn = size > 0 ? *lsn + kFrameOverhead + size : NextLap(*lsn, size_);
  return {frame + kFrameOverhead, size};
}

void Staging::MarkHead(Lsn head) {
  // A kill must not find the mark ahead of the frame.
  std::atomic_signal_fence(std::memory_order_release);
  StoreFixed<uint64_t>(header_ + kHeadOffset, head + 1);
}

}  // namespace kvraid
