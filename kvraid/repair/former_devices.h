// Remembers the devices that spares and replacements have taken over from. Such
// a device may have a chunk without which some group cannot be rebuilt, so the
// host directory lists them until every group is whole. A list that cannot be
// read counts as empty.

#ifndef KVRAID_KVRAID_REPAIR_FORMER_DEVICES_H_
#define KVRAID_KVRAID_REPAIR_FORMER_DEVICES_H_

#include <memory>
#include <string>
#include <vector>

#include "kvraid/host/host_directory.h"
#include "kvraid/members/membership.h"

namespace kvraid {

class FormerDevices {
 public:
  FormerDevices(const HostDirectory& directory, const Membership& membership)
      : directory_(directory), membership_(membership) {}

  // Lists the member at `slot`. Call it before another device takes that slot.
  Status Add(int slot) const;
  // Removes the list. If the devices could open by themselves on another host,
  // as the former halves of a shared mirror could, it erases their labels too.
  Status Clear(const DeviceSource& source) const;
  // Returns the listed paths, except those that belong to a current member.
  std::vector<std::string> Paths() const;
  // Opens the listed devices that can be found, except any that may have been
  // written apart from the array.
  std::vector<std::shared_ptr<Device>> Open(const DeviceSource& source) const;

 private:
  DeviceList Read() const;

  const HostDirectory& directory_;
  const Membership& membership_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_FORMER_DEVICES_H_
