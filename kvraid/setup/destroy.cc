#include "kvraid/setup/destroy.h"

#include <algorithm>
#include <set>

#include "devices/base/host_files.h"
#include "kvraid/host/host_directory.h"
#include "kvraid/members/lease.h"

namespace kvraid {

Status DestroyArray(const std::string& directory, DestroyReport* report,
                    const DeviceSource& source) {
  const std::string root = CanonicalPath(directory);
  std::unique_ptr<HostDirectory> host;
  std::vector<uint64_t> pins;
  DeviceList listed;
  KVRAID_RETURN_IF_ERROR(HostDirectory::CheckIsHostDirectory(root));
  KVRAID_RETURN_IF_ERROR(HostDirectory::Open(root, Role::kApplication, &host));
  KVRAID_RETURN_IF_ERROR(host->locks().FindPins(&pins));
  if (!pins.empty())
    return Status::Busy("the array " + root, "in use by another process");
  KVRAID_RETURN_IF_ERROR(host->ReadList(HostDirectory::kDeviceList, &listed));
  if (DeviceList former;
      host->ReadList(HostDirectory::kFormerList, &former).ok())
    listed.devices.insert(listed.devices.end(), former.devices.begin(),
                          former.devices.end());
  std::set<std::string> identities;
  std::vector<std::string> paths;
  for (const ListedDevice& device : listed.devices) {
    if (identities.insert(DeviceIdentity(device.path)).second)
      paths.push_back(device.path);
  }

  // Every device is opened and held before any is erased, so that a refusal
  // leaves the array intact.
  std::vector<std::pair<std::string, std::unique_ptr<NewDevice>>> held;
  const ArrayOptions options;
  std::vector<ProbedDevice> probed =
      ProbeDevices(paths, source, *options.io_timeout);
  Quorum ours;
  Label newest;
  for (const ProbedDevice& found : probed) {
    if (!found.label || found.label->array_id != listed.array_id) continue;
    ours.devices.push_back(found.device);
    listed.devices.push_back({found.label->member_id, found.path});
    if (found.label->NewerThan(newest)) newest = *found.label;
  }
  KVRAID_RETURN_IF_ERROR(CheckNotHeld(std::exchange(ours, {}), root, options));
  for (size_t index = 0; index < newest.members.size(); ++index) {
    const MemberRecord& member = newest.members[index];
    if (member.state != MemberState::kVacant &&
        std::ranges::count(listed.devices, member.id,
                           &ListedDevice::member_id) == 0)
      report->absent.push_back("device " + std::to_string(index) +
                               " is not in the device list");
  }
  for (ProbedDevice& found : probed) {
    if (found.problem.IsBusy() || found.problem.IsTryAgain())
      return found.problem;
    found.device.reset();
    // The path may lead to somebody else's drive by now.
    if (!found.label || found.label->array_id != listed.array_id) {
      report->absent.push_back(found.label
                                   ? found.path + ": belongs to another array"
                                   : MessageOf(found.problem));
      continue;
    }
    KVRAID_RETURN_IF_ERROR(
        source.prepare(found.path, {.force = true},
                       &held.emplace_back(found.path, nullptr).second));
  }
  KVRAID_RETURN_IF_ERROR(host->locks().AdvanceStamp());
  for (const auto& [path, device] : held) {
    KVRAID_RETURN_IF_ERROR(device->Erase());
    report->erased.push_back(path);
  }
  host->Clear();
  return Status::OK();
}

}  // namespace kvraid
