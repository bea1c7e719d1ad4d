// The file locks through which the processes on one host that use an array know
// of each other. They let only one process hold the array, and tell readers
// whether what they have read is current. The kernel drops them when a process
// ends, and taking one writes nothing.
//
// The holder has the file kvraid.lock locked, and further locks on single bytes
// of that file say who waits for whom. A reader may lack permission to open the
// file, so the locks that concern readers are on bytes of the directory itself.

#ifndef KVRAID_KVRAID_HOST_HOST_LOCKS_H_
#define KVRAID_KVRAID_HOST_HOST_LOCKS_H_

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "devices/base/file_descriptor.h"

namespace kvraid {

// The way in which a process has an array open.
enum class Role {
  // The process holds the array, which only one does at a time, and may write.
  kApplication,
  // The process holds the array, but must let go as soon as an application
  // wants it.
  kCommand,
  // The process writes nothing, to the devices or the host, and keeps nobody
  // out. What it has read is out of date once another process has held the
  // array.
  kReader,
};

// Thread-safe.
class HostLocks {
 public:
  static constexpr std::string_view kLockFile = "kvraid.lock";
  // The number of a pin is at least kLeastPin, and less than kPinLimit.
  static constexpr uint64_t kLeastPin = 16;
  static constexpr uint64_t kPinLimit = uint64_t{1} << 62;

  // Takes the locks that `role` needs. A reader needs none. The other roles get
  // Busy if another process holds the array, and a command also if an
  // application is waiting for the array. An application waits up to five
  // minutes for a holder that has promised to let go.
  static Status Take(const std::string& directory, Role role,
                     std::unique_ptr<HostLocks>* locks);

  // Returns false once the directory has been removed, or another has been put
  // in its place.
  bool DirectoryStillAtPath() const;
  // Whether the array has a holder, other than through this object.
  bool HasOtherHolder() const;
  // Returns the stamp: the lock file's modification time in nanoseconds, or 0
  // if there is no such file.
  uint64_t Stamp() const;
  // Gives the stamp a new value. A holder calls it before it changes anything
  // that a reader may have read.
  Status AdvanceStamp() const;
  // The stamp as Take() found it, and so before this holder advanced it.
  uint64_t found_stamp() const { return found_stamp_; }
  // For a reader: whether the array has no holder, and no holder has changed it
  // since Take().
  bool IsCurrent() const {
    return !HasOtherHolder() && Stamp() == found_stamp_;
  }

  // For a holder: whether an application waits for the array.
  bool IsWanted() const;
  // For a holder: makes applications that want the array wait until this holder
  // has gone, instead of failing with Busy.
  void PromiseToLetGo() const;

  // Locks the byte `number` of the directory for as long as `pin` stays open.
  // This asks the holder to keep whatever it has filed under that number, such
  // as a guest's snapshot.
  Status Pin(uint64_t number, FileDescriptor* pin) const;
  // Appends the numbers that any process has pinned, in no order.
  Status FindPins(std::vector<uint64_t>* numbers) const;

 private:
  explicit HostLocks(const std::string& directory);
  Status Hold(Role role);

  const std::string path_;
  const std::string lock_path_;
  const FileDescriptor directory_;
  FileDescriptor lock_;  // The lock file. Only a holder opens it.
  uint64_t found_stamp_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_HOST_LOCKS_H_
