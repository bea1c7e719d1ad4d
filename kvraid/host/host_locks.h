#ifndef KVRAID_KVRAID_HOST_HOST_LOCKS_H_
#define KVRAID_KVRAID_HOST_HOST_LOCKS_H_

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "devices/base/file_descriptor.h"

namespace kvraid {

// How a process has an array.
enum class Role {
  // It holds the array, which one process does at a time, and may write.
  kApplication,
  // The same, but it is to let go as soon as an application wants the array.
  kCommand,
  // It writes nothing, to the devices or the host, and keeps nobody out. What
  // it has read is out of date once there has been another holder.
  kReader,
};

// The locks through which the processes that use an array know of each other.
// The kernel drops them when a process ends, and taking one writes nothing.
//
// The holder has the file kvraid.lock locked, and other locks on its bytes say
// who waits for whom. A reader may not be allowed to open that file, so what
// concerns readers is locks on the bytes of the directory. Thread-safe.
class HostLocks {
 public:
  static constexpr std::string_view kLockFile = "kvraid.lock";
  static constexpr uint64_t kLeastPin = 16;
  static constexpr uint64_t kPinLimit = uint64_t{1} << 62;

  // Busy if `role` is that of a holder, and another process is or wants to be
  // one. An application waits for a holder that will let go.
  static Status Take(const std::string& directory, Role role,
                     std::unique_ptr<HostLocks>* locks);

  // False once the directory has been removed, or another put in its place.
  bool IsOfDirectoryAtItsPath() const;
  // Whether the array has a holder, other than through this object.
  bool HasOtherHolder() const;
  // A holder advances it before it changes anything that a reader has read.
  uint64_t Stamp() const;
  Status AdvanceStamp() const;
  // For a reader, the stamp when it came. For a holder, the one before its own.
  uint64_t found_stamp() const { return found_stamp_; }
  // For a reader: whether no holder is there, or has changed anything since.
  bool IsCurrent() const {
    return !HasOtherHolder() && Stamp() == found_stamp_;
  }

  // For a holder: whether an application waits for the array.
  bool IsWanted() const;
  // Has such applications wait until this holder has gone.
  void PromiseToLetGo() const;

  // A pin is a number that a process shows for as long as it keeps `pin` open.
  // The holder keeps whatever it has filed under that number.
  Status Pin(uint64_t number, FileDescriptor* pin) const;
  Status FindPins(std::vector<uint64_t>* numbers) const;

 private:
  explicit HostLocks(const std::string& directory);
  Status Hold(Role role);

  const std::string path_;
  const std::string lock_path_;
  const FileDescriptor directory_;
  FileDescriptor lock_;  // A holder's.
  uint64_t found_stamp_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_HOST_LOCKS_H_
