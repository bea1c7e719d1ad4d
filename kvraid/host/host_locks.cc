#include "kvraid/host/host_locks.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>

#include "devices/base/host_files.h"
#include "devices/base/mutex.h"
#include "devices/base/system_call.h"

namespace kvraid {
namespace {

// The byte of the directory that the holder locks, for readers to see.
constexpr uint64_t kHolderByte = 0;
// Bytes of the lock file. An application that waits for the array locks the
// first, and a holder that has promised to let go locks the second.
constexpr uint64_t kWantedByte = 1;
constexpr uint64_t kLettingGoByte = 2;

// How long an application waits for a holder to let go. Closing the largest
// array takes far less, but a command that was suspended never lets go.
constexpr std::chrono::minutes kLongestWait{5};
constexpr uint64_t kNanosPerSecond = 1'000'000'000;

// Describes a lock on the bytes from `first` up to, but not including, `end`.
struct flock LockOn(int type, uint64_t first, uint64_t end) {
  return {.l_type = static_cast<int16_t>(type),
          .l_whence = SEEK_SET,
          .l_start = static_cast<off_t>(first),
          .l_len = static_cast<off_t>(end - first)};
}

bool SetLock(const FileDescriptor& file, uint64_t byte, int type = F_RDLCK) {
  struct flock lock = LockOn(type, byte, byte + 1);
  return fcntl(file.get(), F_OFD_SETLK, &lock) == 0;
}

bool IsLockedByOthers(const FileDescriptor& file, uint64_t byte) {
  struct flock lock = LockOn(F_WRLCK, byte, byte + 1);
  return fcntl(file.get(), F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

}  // namespace

HostLocks::HostLocks(const std::string& directory)
    : path_(directory),
      lock_path_((directory + "/").append(kLockFile)),
      directory_(OpenPath(directory, O_RDONLY | O_DIRECTORY)) {}

Status HostLocks::Take(const std::string& directory, Role role,
                       std::unique_ptr<HostLocks>* locks) {
  std::unique_ptr<HostLocks> taken(new HostLocks(directory));
  if (!taken->directory_.valid()) return OpeningError(directory, errno);
  taken->directory_.KeepFromChildren();
  if (role == Role::kReader) {
    taken->found_stamp_ = taken->Stamp();
  } else {
    KVRAID_RETURN_IF_ERROR(taken->Hold(role));
  }
  *locks = std::move(taken);
  return Status::OK();
}

Status HostLocks::Hold(Role role) {
  const std::string name = "the array " + path_;
  const uint64_t before = Stamp();
  lock_ = OpenPath(lock_path_, O_RDWR | O_CREAT | O_NOFOLLOW);
  if (!lock_.valid()) return OpeningError(lock_path_, errno);
  InheritOwner(lock_path_);
  if (role == Role::kCommand) {
    if (IsWanted()) return Status::Busy(name, "in use by another process");
    PromiseToLetGo();
    KVRAID_RETURN_IF_ERROR(lock_.Lock(name));
  } else {
    SetLock(lock_, kWantedByte);
    const Deadline give_up = Clock::now() + kLongestWait;
    Status status = lock_.Lock(name);
    // One more attempt is made after no promise is found, since the holder may
    // have let go just before the check.
    for (bool promised = true; status.IsBusy() && promised;) {
      promised =
          IsLockedByOthers(lock_, kLettingGoByte) && Clock::now() < give_up;
      status = lock_.Lock(name, DeviceAccess::kExclusive, /*waits=*/promised);
    }
    KVRAID_RETURN_IF_ERROR(status);
    SetLock(lock_, kWantedByte, F_UNLCK);
  }
  SetLock(directory_, kHolderByte);

  found_stamp_ = before == 0 ? 0 : Stamp();
  return Status::OK();
}

Status HostLocks::AdvanceStamp() const {
  const std::chrono::nanoseconds now =
      std::chrono::system_clock::now().time_since_epoch();
  const uint64_t stamp = std::max<uint64_t>(Stamp() + 1, now.count());
  const timespec times[] = {{0, UTIME_OMIT},
                            {static_cast<time_t>(stamp / kNanosPerSecond),
                             static_cast<int64_t>(stamp % kNanosPerSecond)}};
  // Only the file's owner may choose the time. Others can set it to the
  // present.
  return futimens(lock_.get(), times) == 0 ||
                 futimens(lock_.get(), nullptr) == 0
             ? Status::OK()
             : ErrnoStatus(lock_path_, errno);
}

bool HostLocks::DirectoryStillAtPath() const {
  struct stat open {};
  struct stat named {};
  return fstat(directory_.get(), &open) == 0 &&
         stat(path_.c_str(), &named) == 0 && open.st_dev == named.st_dev &&
         open.st_ino == named.st_ino;
}

bool HostLocks::HasOtherHolder() const {
  return IsLockedByOthers(directory_, kHolderByte);
}

uint64_t HostLocks::Stamp() const {
  struct stat info {};
  if (stat(lock_path_.c_str(), &info) != 0) return 0;
  return info.st_mtim.tv_sec * kNanosPerSecond + info.st_mtim.tv_nsec;
}

bool HostLocks::IsWanted() const {
  return IsLockedByOthers(lock_, kWantedByte);
}

void HostLocks::PromiseToLetGo() const { SetLock(lock_, kLettingGoByte); }

Status HostLocks::Pin(uint64_t number, FileDescriptor* pin) const {
  *pin = OpenPath(path_, O_RDONLY | O_DIRECTORY);
  pin->KeepFromChildren();
  return pin->valid() && SetLock(*pin, number) ? Status::OK()
                                               : OpeningError(path_, errno);
}

Status HostLocks::FindPins(std::vector<uint64_t>* numbers) const {
  // The kernel reports an arbitrary lock in a range, not the first, so both
  // sides of each lock that is found have to be searched.
  std::vector<std::pair<uint64_t, uint64_t>> ranges = {{kLeastPin, kPinLimit}};
  while (!ranges.empty()) {
    const auto [first, end] = ranges.back();
    ranges.pop_back();
    if (first >= end) continue;
    struct flock lock = LockOn(F_WRLCK, first, end);
    if (fcntl(directory_.get(), F_OFD_GETLK, &lock) != 0)
      return ErrnoStatus(path_, errno);
    if (lock.l_type == F_UNLCK) continue;
    if (lock.l_len == 1) numbers->push_back(lock.l_start);
    ranges.emplace_back(first, lock.l_start);
    if (lock.l_len > 0) ranges.emplace_back(lock.l_start + lock.l_len, end);
  }
  return Status::OK();
}

}  // namespace kvraid
