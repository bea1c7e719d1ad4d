#ifndef KVRAID_KVRAID_REPAIR_MEMBER_PATHS_H_
#define KVRAID_KVRAID_REPAIR_MEMBER_PATHS_H_

#include <memory>
#include <string>
#include <vector>

#include "kvraid/host/host_directory.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// The host's side of changing an open array's devices: finds the member that an
// operator names, checks a new device, and keeps the host directory's list of
// devices current.
class MemberPaths {
 public:
  MemberPaths(const HostDirectory& directory, DeviceSource source,
              Membership& membership)
      : directory_(directory),
        source_(std::move(source)),
        membership_(membership) {}

  const DeviceSource& source() const { return source_; }

  // The index of the member that is, or was last seen, at `path`, or else -1.
  int IndexOf(const std::string& path) const;
  // `name` is a path or a member's number.
  Status Find(const std::string& name, int* index) const;

  // Checks that the device at `path` can be a member, and writes nothing to it.
  // With `stands_in`, it must be as large as the smallest member that has a
  // slot.
  Status Prepare(const std::string& path, const NewDeviceOptions& options,
                 bool stands_in, std::unique_ptr<NewDevice>* prepared) const;

  // Lists the members, and devices that are about to be in the labels.
  Status SaveList(const std::vector<ListedDevice>& coming = {}) const;
  // Unlists the devices that a crash left in the list although they have been
  // replaced or removed, or never got their labels.
  Status TidyList() const;

 private:
  // Gives a new file the owner and the permissions of the others.
  void MakeLikeTheOthers(const std::string& path) const;

  const HostDirectory& directory_;
  const DeviceSource source_;
  Membership& membership_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_MEMBER_PATHS_H_
