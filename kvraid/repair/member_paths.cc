#include "kvraid/repair/member_paths.h"

#include <algorithm>
#include <filesystem>

#include "devices/base/host_files.h"
#include "kvraid/settings/text.h"
#include "kvraid/setup/device_checks.h"

namespace kvraid {

namespace fs = std::filesystem;

int MemberPaths::IndexOf(const std::string& path) const {
  const std::vector<MemberReport> members = membership_.Report();
  const std::string identity = DeviceIdentity(path);
  const auto found =
      std::ranges::find_if(members, [&](const MemberReport& member) {
        return !member.path.empty() && DeviceIdentity(member.path) == identity;
      });
  return found == members.end() ? -1
                                : static_cast<int>(found - members.begin());
}

Status MemberPaths::Find(const std::string& name, int* index) const {
  *index = IndexOf(name);
  if (*index >= 0) return Status::OK();
  const std::vector<MemberReport> members = membership_.Report();
  uint64_t number = UINT64_MAX;
  ParseNumber(name, &number).PermitUncheckedError();
  if (number < members.size() && !members[number].vacant()) {
    *index = static_cast<int>(number);
    return Status::OK();
  }
  std::string known;
  for (size_t i = 0; i < members.size(); ++i) {
    if (members[i].vacant()) continue;
    known += (known.empty() ? "" : ", ") +
             (members[i].path.empty() ? std::to_string(i) : members[i].path);
  }
  return Status::InvalidArgument(
      name, "is not a device of the array; its devices are " + known);
}

Status MemberPaths::Prepare(const std::string& path,
                            const NewDeviceOptions& options,
                            bool is_replacement,
                            std::unique_ptr<NewDevice>* prepared) const {
  DeviceLimits needed = membership_.limits();
  needed.capacity = is_replacement ? UINT64_MAX : 0;
  for (const uint64_t capacity : membership_.label().Capacities()) {
    if (capacity > 0) needed.capacity = std::min(needed.capacity, capacity);
  }
  const bool is_new = !IsDeviceUrl(path) && !ExistsOnHost(path);
  KVRAID_RETURN_IF_ERROR(
      PrepareMember(directory_.path(), path, options, source_, prepared));
  KVRAID_RETURN_IF_ERROR(
      CheckFit(directory_.path(), path, (*prepared)->limits(), needed));
  if (is_new) MakeLikeTheOthers(path);
  return Status::OK();
}

void MemberPaths::MakeLikeTheOthers(const std::string& path) const {
  std::error_code ignored;
  for (const MemberReport& member : membership_.Report()) {
    if (!member.present || !fs::is_regular_file(member.path, ignored)) continue;
    InheritOwner(path, member.path);
    return fs::permissions(path, fs::status(member.path, ignored).permissions(),
                           ignored);
  }
  InheritOwner(path, directory_.path());
}

Status MemberPaths::SaveList(const std::vector<ListedDevice>& coming) const {
  std::vector<ListedDevice> listed;
  for (const MemberReport& member : membership_.Report()) {
    if (!member.vacant() &&
        std::ranges::count(coming, member.path, &ListedDevice::path) == 0)
      listed.push_back({member.id, member.path});
  }
  listed.insert(listed.end(), coming.begin(), coming.end());
  KVRAID_RETURN_IF_ERROR(directory_.WriteList(
      HostDirectory::kDeviceList, {membership_.array_id(), listed}));
  membership_.ForgetUnusedPaths();
  return Status::OK();
}

Status MemberPaths::TidyList() const {
  // While a member is missing, any listed path may yet turn out to hold it.
  const bool all_found =
      std::ranges::all_of(membership_.Report(), [](const MemberReport& member) {
        return member.present || member.vacant();
      });
  return all_found && !membership_.UnusedPaths().empty() ? SaveList()
                                                         : Status::OK();
}

}  // namespace kvraid
