#include "kvraid/setup/create.h"

#include <algorithm>
#include <filesystem>

#include "devices/base/random_id.h"
#include "kvraid/host/host_directory.h"
#include "kvraid/host/split_brain_guard.h"
#include "kvraid/members/discard.h"
#include "kvraid/members/label_writer.h"
#include "kvraid/members/lease.h"
#include "kvraid/members/member_batch.h"
#include "kvraid/setup/device_checks.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

// An array's host directory, which Take() makes if need be, and locks. Unless
// Keep() is called, the destructor removes whatever was made for it.
class LockedDirectory {
 public:
  LockedDirectory() = default;
  LockedDirectory(const LockedDirectory&) = delete;
  LockedDirectory& operator=(const LockedDirectory&) = delete;

  ~LockedDirectory() {
    if (kept_) return;
    if (directory_ && !was_array_) directory_->Clear();
    std::error_code ignored;
    for (const fs::path& made : made_) fs::remove(made, ignored);
  }

  Status Take(const std::string& path) {
    const std::string enclosing = HostDirectory::Enclosing(path);
    was_array_ = enclosing == path;
    if (!enclosing.empty() && !was_array_) {
      return Status::InvalidArgument(path,
                                     "lies inside the array " + enclosing);
    }
    std::error_code error;
    if (!was_array_ && fs::exists(path, error) &&
        !(fs::is_directory(path, error) && fs::is_empty(path, error))) {
      return Status::InvalidArgument(
          path,
          "is not an empty directory; the array would hide what it holds");
    }
    for (fs::path absent = path; !fs::exists(absent, error) && !error;
         absent = absent.parent_path()) {
      made_.push_back(absent);
    }
    fs::create_directories(path, error);
    if (error) return ErrnoStatus(path, error.value());
    return HostDirectory::Open(path, Role::kApplication, &directory_);
  }

  const HostDirectory& directory() const { return *directory_; }
  bool was_array() const { return was_array_; }
  void Keep() { kept_ = true; }

 private:
  std::unique_ptr<HostDirectory> directory_;
  // The directories that Take() made, the deepest first.
  std::vector<fs::path> made_;
  bool was_array_ = false;
  bool kept_ = false;
};

// Returns the limits that every one of the devices can meet.
DeviceLimits CommonLimits(std::span<const std::unique_ptr<NewDevice>> devices) {
  DeviceLimits common = devices.front()->limits();
  for (const auto& device : devices) {
    const DeviceLimits limits = device->limits();
    common.max_value_size =
        std::min(common.max_value_size, limits.max_value_size);
    common.capacity = std::min(common.capacity, limits.capacity);
    common.ranged_reads &= limits.ranged_reads;
    if (limits.unit_size > common.unit_size) {
      common.unit_size = limits.unit_size;
      common.unit_payload = limits.unit_payload;
    }
  }
  common.max_value_size = std::max(common.max_value_size, kLeastValueLimit);
  common.unit_payload = std::min(common.unit_payload, common.max_value_size);
  return common;
}

std::vector<ListedDevice> ListOf(const FoundMembers& found) {
  std::vector<ListedDevice> listed;
  listed.reserve(found.members.size());
  for (size_t i = 0; i < found.members.size(); ++i) {
    if (found.label.members[i].state == MemberState::kVacant) continue;
    listed.push_back({found.label.members[i].id, found.members[i].path});
  }
  return listed;
}

}  // namespace

Status CreateArray(const std::string& directory, const ArrayPlan& plan,
                   const DeviceSource& source) {
  KVRAID_RETURN_IF_ERROR(plan.geometry.Validate(plan.devices.size()));
  ArrayOptions options;
  KVRAID_RETURN_IF_ERROR(options.SetAll(plan.settings));
  std::vector<std::string> paths = plan.devices;
  paths.insert(paths.end(), plan.spares.begin(), plan.spares.end());
  KVRAID_RETURN_IF_ERROR(CheckMemberCount(paths.size()));
  std::ranges::transform(paths, paths.begin(), DevicePath);
  KVRAID_RETURN_IF_ERROR(CheckDistinct(paths));

  const std::string root = CanonicalPath(directory);
  LockedDirectory locked;
  KVRAID_RETURN_IF_ERROR(locked.Take(root));
  if (locked.was_array() && !plan.new_device.force) {
    return Status::InvalidArgument(
        root, "is an array already; give --force to overwrite it");
  }
  std::vector<std::unique_ptr<NewDevice>> prepared(paths.size());
  for (size_t i = 0; i < paths.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(
        PrepareMember(root, paths[i], plan.new_device, source, &prepared[i]));
  }
  FoundMembers found{.label = {.array_id = RandomId(),
                               .geometry = plan.geometry,
                               .slots = static_cast<int>(plan.devices.size()),
                               .limits = CommonLimits(std::span(prepared).first(
                                   plan.devices.size()))}};
  for (size_t i = 0; i < paths.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(
        CheckFit(root, paths[i], prepared[i]->limits(), found.label.limits));
  }

  KVRAID_RETURN_IF_ERROR(locked.directory().locks().AdvanceStamp());
  for (size_t i = 0; i < paths.size(); ++i) {
    ProbedDevice& member = found.members.emplace_back(ProbedDevice{paths[i]});
    KVRAID_RETURN_IF_ERROR(prepared[i]->Format(&member.device));
    const MemberState state =
        i < plan.devices.size() ? MemberState::kInSync : MemberState::kSpare;
    found.label.members.push_back({.id = RandomId(), .state = state});
  }
  const std::vector<ListedDevice> listed = ListOf(found);
  Membership membership(std::move(found), options);
  KVRAID_RETURN_IF_ERROR(WriteLabels(membership, 0, {}, /*clean=*/true));
  for (const MemberReport& member : membership.Report()) {
    if (!member.problem.empty()) return Status::IOError(member.problem);
  }
  DiscardFreeSpace(membership, /*everything=*/true);
  KVRAID_RETURN_IF_ERROR(locked.directory().WriteOptions(plan.settings));
  KVRAID_RETURN_IF_ERROR(locked.directory().WriteList(
      HostDirectory::kDeviceList, {membership.array_id(), listed}));
  locked.Keep();
  for (const auto& device : prepared) device->Keep();
  return Status::OK();
}

Status AssembleArray(const std::string& directory,
                     const std::vector<std::string>& devices,
                     const DeviceSource& source, Losses* losses) {
  std::vector<ListedDevice> listed;
  listed.reserve(devices.size());
  for (const std::string& path : devices)
    listed.push_back({0, DevicePath(path)});
  LockedDirectory locked;
  KVRAID_RETURN_IF_ERROR(locked.Take(CanonicalPath(directory)));
  const ArrayOptions options;
  FoundMembers found;
  KVRAID_RETURN_IF_ERROR(
      FindMembers(0, listed, source, *options.io_timeout, &found));
  KVRAID_RETURN_IF_ERROR(CheckNotHeld({found.AsQuorum().devices},
                                      locked.directory().path(), options));
  if (!found.unused_paths.empty()) return found.unused_paths.front().problem;
  for (const ProbedDevice& member : found.members) {
    if (!member.path.empty() && member.problem.IsNotFound()) {
      return Status::InvalidArgument("foreign device",
                                     MessageOf(member.problem));
    }
  }

  DeviceList named;
  if (locked.directory().ReadList(HostDirectory::kDeviceList, &named).ok() &&
      named.array_id != found.label.array_id) {
    return Status::InvalidArgument(locked.directory().path(),
                                   "names another array than these devices'");
  }
  listed = ListOf(found);
  Membership membership(std::move(found), options);
  KVRAID_RETURN_IF_ERROR(WithContext("too few devices", membership.Health()));
  SplitBrainGuard guard(locked.directory());
  if (Status status = guard.Check(membership); !status.ok()) {
    if (losses == nullptr) return status;
    KVRAID_RETURN_IF_ERROR(locked.directory().locks().AdvanceStamp());
    losses->push_back(
        "everything that was written while these devices were away");
    KVRAID_RETURN_IF_ERROR(locked.directory().Remove(HostDirectory::kStaging));
    KVRAID_RETURN_IF_ERROR(
        locked.directory().Remove(HostDirectory::kInSyncList));
  }
  // If the device list was lost, the placeholders may have been lost with it.
  // Dropping their list keeps them from being taken for directories that the
  // operator removed.
  if (named.array_id == 0)
    KVRAID_RETURN_IF_ERROR(
        locked.directory().Remove(HostDirectory::kPlaceholderList));
  if (!locked.directory().HasOptions()) {
    KVRAID_RETURN_IF_ERROR(locked.directory().WriteOptions(""));
  }
  KVRAID_RETURN_IF_ERROR(locked.directory().WriteList(
      HostDirectory::kDeviceList, {membership.array_id(), listed}));
  guard.Record(membership.label(), membership);
  locked.Keep();
  return Status::OK();
}

}  // namespace kvraid
