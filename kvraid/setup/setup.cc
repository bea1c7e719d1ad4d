#include "kvraid/setup/setup.h"

#include <algorithm>
#include <filesystem>
#include <map>
#include <set>

#include "devices/base/random_id.h"
#include "kvraid/host/host_directory.h"
#include "kvraid/host/split_brain_guard.h"
#include "kvraid/members/discard.h"
#include "kvraid/members/lease.h"
#include "kvraid/members/member_batch.h"
#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

// An array's directory, made if need be and locked. Unless it is kept, what was
// made for it is removed again.
class DirectoryClaim {
 public:
  DirectoryClaim() = default;
  DirectoryClaim(const DirectoryClaim&) = delete;
  DirectoryClaim& operator=(const DirectoryClaim&) = delete;

  ~DirectoryClaim() {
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
  std::vector<fs::path> made_;  // The deepest first.
  bool was_array_ = false;
  bool kept_ = false;
};

// What all of the devices offer.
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

std::vector<ListedDevice> ListOf(const Roster& roster) {
  std::vector<ListedDevice> listed;
  listed.reserve(roster.members.size());
  for (size_t i = 0; i < roster.members.size(); ++i) {
    if (roster.label.members[i].state == MemberState::kVacant) continue;
    listed.push_back({roster.label.members[i].id, roster.members[i].path});
  }
  return listed;
}

}  // namespace

std::string DevicePath(const std::string& path) {
  if (IsDeviceUrl(path)) return path;
  std::error_code ignored;
  const fs::path absolute = fs::absolute(path, ignored);
  // ".." after a link cannot be removed by looking at the text.
  if (std::find(absolute.begin(), absolute.end(), "..") == absolute.end()) {
    return absolute.lexically_normal();
  }
  return fs::path(CanonicalPath(absolute.parent_path())) / absolute.filename();
}

Status CheckDistinct(const std::vector<std::string>& paths) {
  std::map<std::string, std::string> path_by_identity;
  for (const std::string& path : paths) {
    const auto [first, added] =
        path_by_identity.emplace(DeviceIdentity(path), path);
    if (!added) {
      return Status::InvalidArgument(
          path, "duplicate: the same device as " + first->second);
    }
  }
  return Status::OK();
}

Status PrepareMember(const std::string& directory, const std::string& path,
                     const NewDeviceOptions& options,
                     const DeviceSource& source,
                     std::unique_ptr<NewDevice>* prepared) {
  // Without force, a device that holds anything is refused in any case.
  if (std::shared_ptr<Device> device;
      options.force && source.open(path, &device).ok())
    KVRAID_RETURN_IF_ERROR(WithContext(
        path, CheckNotHeld({{std::move(device)}}, directory, ArrayOptions())));
  return source.prepare(path, options, prepared);
}

Status CheckFit(const std::string& directory, const std::string& path,
                const DeviceLimits& limits, const DeviceLimits& common) {
  if (!IsDeviceUrl(path) && CanonicalPath(path).starts_with(directory + "/")) {
    return Status::InvalidArgument(
        path, "lies in the array's directory, which must be safe to lose");
  }
  if (limits.capacity < std::max(common.capacity, kMinDeviceSize / 2)) {
    return Status::InvalidArgument(
        path, "too small: it holds " + FormatSize(limits.capacity) +
                  ", and the array needs " +
                  FormatSize(std::max(common.capacity, kMinDeviceSize / 2)));
  }
  if (limits.max_key_size < kLabelKeys[0].size() ||
      limits.max_value_size < common.max_value_size ||
      (common.ranged_reads && !limits.ranged_reads) ||
      limits.unit_size > common.unit_size) {
    return Status::InvalidArgument(
        path, "incompatible: the array needs keys of " +
                  std::to_string(kLabelKeys[0].size()) + " bytes, values of " +
                  FormatSize(common.max_value_size) + ", space in units of " +
                  FormatSize(common.unit_size) +
                  (common.ranged_reads ? ", and reads at an offset" : ""));
  }
  return Status::OK();
}

Status CreateArray(const std::string& directory, const ArrayPlan& plan,
                   const DeviceSource& source) {
  KVRAID_RETURN_IF_ERROR(plan.geometry.Validate(plan.devices.size()));
  ArrayOptions options;
  KVRAID_RETURN_IF_ERROR(options.SetAll(plan.settings));
  std::vector<std::string> paths = plan.devices;
  paths.insert(paths.end(), plan.spares.begin(), plan.spares.end());
  if (paths.size() > kMaxMembers) {
    return Status::InvalidArgument("too many devices: the most is " +
                                   std::to_string(kMaxMembers));
  }
  std::ranges::transform(paths, paths.begin(), DevicePath);
  KVRAID_RETURN_IF_ERROR(CheckDistinct(paths));

  const std::string root = CanonicalPath(directory);
  DirectoryClaim claim;
  KVRAID_RETURN_IF_ERROR(claim.Take(root));
  if (claim.was_array() && !plan.new_device.force) {
    return Status::InvalidArgument(
        root, "is an array already; give --force to overwrite it");
  }
  std::vector<std::unique_ptr<NewDevice>> prepared(paths.size());
  for (size_t i = 0; i < paths.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(
        PrepareMember(root, paths[i], plan.new_device, source, &prepared[i]));
  }
  Roster roster{.label = {.array_id = RandomId(),
                          .geometry = plan.geometry,
                          .slots = static_cast<int>(plan.devices.size()),
                          .limits = CommonLimits(
                              std::span(prepared).first(plan.devices.size()))}};
  for (size_t i = 0; i < paths.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(
        CheckFit(root, paths[i], prepared[i]->limits(), roster.label.limits));
  }

  KVRAID_RETURN_IF_ERROR(claim.directory().locks().AdvanceStamp());
  for (size_t i = 0; i < paths.size(); ++i) {
    Sighting& member = roster.members.emplace_back(Sighting{paths[i]});
    KVRAID_RETURN_IF_ERROR(prepared[i]->Format(&member.device));
    roster.label.members.push_back({.id = RandomId(),
                                    .state = i < plan.devices.size()
                                                 ? MemberState::kInSync
                                                 : MemberState::kSpare});
  }
  const std::vector<ListedDevice> listed = ListOf(roster);
  Membership membership(std::move(roster), options);
  KVRAID_RETURN_IF_ERROR(WriteLabels(membership, 0, {}, /*clean=*/true));
  for (const MemberReport& member : membership.Report()) {
    if (!member.problem.empty()) return Status::IOError(member.problem);
  }
  DiscardFreeSpace(membership, /*everything=*/true);
  KVRAID_RETURN_IF_ERROR(claim.directory().WriteOptions(plan.settings));
  KVRAID_RETURN_IF_ERROR(claim.directory().WriteList(
      HostDirectory::kDeviceList, {membership.array_id(), listed}));
  claim.Keep();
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
  DirectoryClaim claim;
  KVRAID_RETURN_IF_ERROR(claim.Take(CanonicalPath(directory)));
  const ArrayOptions options;
  Roster roster;
  KVRAID_RETURN_IF_ERROR(
      TakeRoster(0, listed, source, *options.io_timeout, &roster));
  KVRAID_RETURN_IF_ERROR(CheckNotHeld({roster.AsQuorum().devices},
                                      claim.directory().path(), options));
  if (!roster.strangers.empty()) return roster.strangers.front().problem;
  for (const Sighting& member : roster.members) {
    if (!member.path.empty() && member.problem.IsNotFound()) {
      return Status::InvalidArgument("foreign device",
                                     MessageOf(member.problem));
    }
  }

  DeviceList named;
  if (claim.directory().ReadList(HostDirectory::kDeviceList, &named).ok() &&
      named.array_id != roster.label.array_id) {
    return Status::InvalidArgument(claim.directory().path(),
                                   "names another array than these devices'");
  }
  listed = ListOf(roster);
  Membership membership(std::move(roster), options);
  KVRAID_RETURN_IF_ERROR(WithContext("too few devices", membership.Health()));
  SplitGuard guard(claim.directory());
  if (Status status = guard.Check(membership); !status.ok()) {
    if (losses == nullptr) return status;
    KVRAID_RETURN_IF_ERROR(claim.directory().locks().AdvanceStamp());
    losses->push_back(
        "everything that was written while these devices were away");
    KVRAID_RETURN_IF_ERROR(claim.directory().Remove(HostDirectory::kStaging));
    KVRAID_RETURN_IF_ERROR(
        claim.directory().Remove(HostDirectory::kInSyncList));
  }
  // Placeholders that were lost with the list must not pass for removed ones.
  if (named.array_id == 0)
    KVRAID_RETURN_IF_ERROR(
        claim.directory().Remove(HostDirectory::kPlaceholderList));
  if (!claim.directory().HasOptions()) {
    KVRAID_RETURN_IF_ERROR(claim.directory().WriteOptions(""));
  }
  KVRAID_RETURN_IF_ERROR(claim.directory().WriteList(
      HostDirectory::kDeviceList, {membership.array_id(), listed}));
  guard.Record(membership.label(), membership);
  claim.Keep();
  return Status::OK();
}

Status DestroyArray(const std::string& directory, DestroyReport* report,
                    const DeviceSource& source) {
  const std::string root = CanonicalPath(directory);
  std::unique_ptr<HostDirectory> host;
  std::vector<uint64_t> pins;
  DeviceList listed;
  KVRAID_RETURN_IF_ERROR(HostDirectory::CheckIsOne(root));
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

  std::vector<std::pair<std::string, std::unique_ptr<NewDevice>>> held;
  const ArrayOptions options;
  std::vector<Sighting> sightings = Survey(paths, source, *options.io_timeout);
  Quorum ours;
  Label newest;
  for (const Sighting& found : sightings) {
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
  for (Sighting& found : sightings) {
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
