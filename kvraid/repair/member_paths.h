// The host's side of changing an open array's devices. It finds the member that
// an operator names, checks a new device, and keeps the host directory's list
// of devices current. Paths are compared by the device that they lead to, and
// not as text, when a member is looked up.

#ifndef KVRAID_KVRAID_REPAIR_MEMBER_PATHS_H_
#define KVRAID_KVRAID_REPAIR_MEMBER_PATHS_H_

#include <memory>
#include <string>
#include <vector>

#include "kvraid/host/host_directory.h"
#include "kvraid/members/membership.h"

namespace kvraid {

class MemberPaths {
 public:
  MemberPaths(const HostDirectory& directory, DeviceSource source,
              Membership& membership)
      : directory_(directory),
        source_(std::move(source)),
        membership_(membership) {}

  const DeviceSource& source() const { return source_; }

  // Returns the index of the member that is, or was last seen, at `path`, or
  // -1.
  int IndexOf(const std::string& path) const;
  // Finds the `index` of the member `name`, which is a path or a member's
  // number. Returns InvalidArgument, with a list of the members, if there is
  // none.
  Status Find(const std::string& name, int* index) const;

  // Checks that the device at `path` can be a member, and writes nothing to it.
  // Set `is_replacement` for a spare or a replacement, which must be as large
  // as the smallest member that has a slot and is not leaving.
  Status Prepare(const std::string& path, const NewDeviceOptions& options,
                 bool is_replacement,
                 std::unique_ptr<NewDevice>* prepared) const;

  // Rewrites the device list with the members, and the devices `coming`, which
  // are about to be added to the labels.
  Status SaveList(const std::vector<ListedDevice>& coming = {}) const;
  // Drops the devices that a crash left in the list although they have been
  // replaced or removed, or never got their labels. It does nothing while a
  // member is missing.
  Status TidyList() const;

 private:
  // Gives the new file at `path` the owner and the permissions of another
  // member's file. If no member is a file, it gets the host directory's owner.
  void MakeLikeTheOthers(const std::string& path) const;

  const HostDirectory& directory_;
  const DeviceSource source_;
  Membership& membership_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_MEMBER_PATHS_H_
