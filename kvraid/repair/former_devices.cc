#include "kvraid/repair/former_devices.h"

#include <algorithm>

#include "kvraid/members/label_writer.h"
#include "kvraid/members/member_batch.h"

namespace kvraid {

Status FormerDevices::Add(int slot) const {
  const MemberReport member = membership_.Report()[slot];
  DeviceList list = Read();
  std::erase_if(list.devices, [&](const ListedDevice& device) {
    return device.path == member.path;
  });
  list.devices.push_back({member.id, member.path});
  return directory_.WriteList(HostDirectory::kFormerList, list);
}

Status FormerDevices::Clear(const DeviceSource& source) const {
  const Geometry& geometry = membership_.geometry();
  if (membership_.has_lease() && geometry.parity >= geometry.data) {
    for (const std::shared_ptr<Device>& device : Open(source)) {
      membership_.Fence(*device);
      EraseLabels(membership_, device);
    }
  }
  return directory_.Remove(HostDirectory::kFormerList);
}

std::vector<std::string> FormerDevices::Paths() const {
  const std::vector<MemberReport> members = membership_.Report();
  std::vector<std::string> paths;
  for (const ListedDevice& device : Read().devices) {
    if (std::ranges::count(members, device.path, &MemberReport::path) == 0) {
      paths.push_back(device.path);
    }
  }
  return paths;
}

std::vector<std::shared_ptr<Device>> FormerDevices::Open(
    const DeviceSource& source) const {
  const Label label = membership_.label();
  // Half of a mirror that went on alone has different bytes under the same
  // keys. So a device is used only if its label has some current member in
  // sync.
  const auto is_shared = [&label](const MemberRecord& member) {
    return member.state == MemberState::kInSync &&
           label.IndexOf(member.id) >= 0;
  };
  std::vector<std::shared_ptr<Device>> devices;
  for (const ProbedDevice& found :
       ProbeDevices(Paths(), source, *membership_.options().io_timeout)) {
    if (found.label && std::ranges::any_of(found.label->members, is_shared)) {
      devices.push_back(found.device);
    }
  }
  return devices;
}

DeviceList FormerDevices::Read() const {
  DeviceList list;
  if (!directory_.ReadList(HostDirectory::kFormerList, &list).ok() ||
      list.array_id != membership_.array_id()) {
    list = {.array_id = membership_.array_id()};
  }
  return list;
}

}  // namespace kvraid
