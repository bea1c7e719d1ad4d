#ifndef KVRAID_KVRAID_REPAIR_FORMER_DEVICES_H_
#define KVRAID_KVRAID_REPAIR_FORMER_DEVICES_H_

#include <memory>
#include <string>
#include <vector>

#include "kvraid/host/host_directory.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// The devices that spares and replacements have taken over from. One of them
// may have the chunk that a group cannot be rebuilt without, so the host
// directory lists them until every group is whole.
class FormerDevices {
 public:
  FormerDevices(const HostDirectory& directory, const Membership& membership)
      : directory_(directory), membership_(membership) {}

  // Call it before another device takes the place of the member at `slot`.
  Status Add(int slot) const;
  // Forgets them. Where they could open by themselves on another host, as the
  // former halves of a shared mirror could, it erases their labels too.
  Status Clear(const DeviceSource& source) const;
  std::vector<std::string> Paths() const;
  // Those that are there now, and have no history of their own.
  std::vector<std::shared_ptr<Device>> Open(const DeviceSource& source) const;

 private:
  DeviceList Read() const;

  const HostDirectory& directory_;
  const Membership& membership_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_FORMER_DEVICES_H_
