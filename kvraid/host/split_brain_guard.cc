#include "kvraid/host/split_brain_guard.h"

#include <algorithm>
#include <utility>

namespace kvraid {
namespace {

// Whether two sets of devices with none in common could each open.
bool CanSplit(const Label& label) {
  return 2 * label.geometry.parity >= label.FilledSlots();
}

}  // namespace

Status SplitBrainGuard::Check(const Membership& membership) const {
  const Label label = membership.label();
  if (!CanSplit(label)) return Status::OK();
  const std::vector<MemberReport> members = membership.Report();
  const bool all_present =
      std::all_of(members.begin(), members.begin() + label.slots,
                  [](const MemberReport& member) {
                    return member.present || member.vacant();
                  });
  DeviceList in_sync;
  if (Status status = directory_.ReadList(HostDirectory::kInSyncList, &in_sync);
      !status.ok()) {
    if (status.IsPathNotFound() || all_present) return Status::OK();
    return Status::IOError(
        "cannot tell whether the missing devices have newer data: " +
            MessageOf(status),
        "bring them back, or give that up with `kvraid assemble "
        "--accept-loss`");
  }
  if (in_sync.array_id != label.array_id) return Status::OK();

  // The list is obsolete if all of its members have since been removed or
  // replaced, through another host directory.
  if (label.generation > in_sync.generation &&
      std::ranges::none_of(in_sync.devices, [&](const ListedDevice& device) {
        return label.IndexOf(device.member_id) >= 0;
      }))
    return Status::OK();

  // A listed member proves nothing if it was restored from an earlier image of
  // itself.
  const bool rolled_back =
      !all_present && label.generation < in_sync.generation;
  std::string needed;
  for (const auto& [id, path] : in_sync.devices) {
    const int index = label.IndexOf(id);
    if (index < 0 || !members[index].present) {
      needed += (needed.empty() ? "" : " or ") + path;
    } else if (!rolled_back) {
      return Status::OK();
    }
  }
  if (needed.empty()) needed = "a missing device";
  return Status::IOError(
      "the devices at hand are out of date: the array was written without them",
      "bring back " + needed +
          ", or give those writes up with `kvraid assemble --accept-loss`");
}

void SplitBrainGuard::Record(const Label& label, Membership& membership) {
  // This asks whether an array of the fewest possible devices could split, and
  // not CanSplit(label). A device that was left behind may have a label from
  // before other devices were added.
  if (label.geometry.parity < label.geometry.data) return;
  DeviceList in_sync{.array_id = label.array_id,
                     .generation = label.settled_generation};
  for (const MemberReport& member : membership.Report()) {
    const int index = label.IndexOf(member.id);
    if (index >= 0 && label.members[index].state == MemberState::kInSync) {
      in_sync.devices.push_back({member.id, member.path});
    }
  }
  DeviceList known;
  const bool readable =
      directory_.ReadList(HostDirectory::kInSyncList, &known).ok();
  if (readable && known == in_sync) return;
  const Status status =
      directory_.WriteList(HostDirectory::kInSyncList, in_sync);
  // If the write failed, the old list must not vouch for a device that is now
  // left behind.
  if (!status.ok() && !(readable && known.devices == in_sync.devices))
    directory_.InvalidateList(HostDirectory::kInSyncList);
  if (!std::exchange(failing_, !status.ok()) && failing_) {
    membership.events().Add("a device that is left behind may go unnoticed: " +
                            MessageOf(status));
  }
}

}  // namespace kvraid
