#include "kvraid/repair/rebuilder.h"

#include <algorithm>
#include <numeric>
#include <set>
#include <utility>

#include "devices/base/random_id.h"
#include "kvraid/members/discard.h"
#include "kvraid/members/member_batch.h"
#include "kvraid/repair/reshaper.h"
#include "kvraid/settings/text.h"
#include "kvraid/setup/device_checks.h"

namespace kvraid {

bool Rebuilder::NeedsRebuild() const {
  const Label label = membership_.label();
  MutexLock lock(op_log_.mutex());
  for (int slot = 0; slot < label.slots; ++slot) {
    if (membership_.At(slot) ? label.members[slot].state != MemberState::kInSync
                             : SpareFor(slot) >= 0) {
      return true;
    }
  }
  return false;
}

std::vector<GroupId> Rebuilder::DamagedGroups() const {
  MutexLock lock(op_log_.mutex());
  std::vector<GroupId> ids;
  for (const auto& [id, health] : op_log_.catalog().DamagedGroups())
    ids.push_back(id);
  return ids;
}

Status Rebuilder::TakeBack() {
  const std::vector<MemberReport> members = membership_.Report();
  std::vector<std::string> paths;
  for (int index = 0; index < std::ssize(members); ++index) {
    if (!membership_.At(index) && !members[index].path.empty()) {
      paths.push_back(members[index].path);
    }
  }
  const Label label = membership_.label();
  for (ProbedDevice& probed : ProbeDevices(paths, paths_.source(),
                                           *membership_.options().io_timeout)) {
    int index = 0;
    if (!Identify(label, probed, &index).ok() || membership_.At(index))
      continue;
    if (probed.label && Diverged(label, *probed.label)) {
      return Status::InvalidArgument(
          probed.path, "has diverged: it was written while it was away");
    }
    KVRAID_RETURN_IF_ERROR(committer_.Activate());
    membership_.Fence(*probed.device);
    MutexLock no_moves(balancer_.mutex());
    if (const Status swept = committer_.SweepOrphans(index, probed.device);
        !swept.ok()) {
      KVRAID_RETURN_IF_ERROR(membership_.Health());
      membership_.events().Add(probed.path +
                               " is not taken back: " + MessageOf(swept));
      continue;
    }
    membership_.Install(
        index, label.members[index].id, std::move(probed),
        index < label.slots ? MemberState::kStale : MemberState::kSpare);
    MutexLock lock(op_log_.mutex());
    UpdateCapacities(op_log_, membership_);
  }
  return Status::OK();
}

Status Rebuilder::Replace(const std::string& old_device,
                          const std::string& new_device,
                          NewDeviceOptions options, const Progress& progress,
                          RepairReport* report) {
  const std::string path = DevicePath(new_device);
  const std::vector<MemberReport> members = membership_.Report();
  int index = 0;
  KVRAID_RETURN_IF_ERROR(paths_.Find(old_device, &index));
  for (int other = 0; other < std::ssize(members); ++other) {
    if (!membership_.At(other) ||
        DeviceIdentity(members[other].path) != DeviceIdentity(path)) {
      continue;
    }
    // The operator has repeated a replacement that was cut short, so resume it.
    if (other == index && members[other].state == MemberState::kRebuilding) {
      return Fill(/*scrub=*/false, progress, report);
    }
    return Status::InvalidArgument(path, "is in use as a member of this array");
  }
  if (!membership_.CanSpare({index})) {
    return Status::InvalidArgument(
        old_device, "the array cannot do without it until others are rebuilt");
  }
  if (options.file_size == 0) {
    options.file_size = membership_.label().members[index].medium_size;
  }
  std::unique_ptr<NewDevice> prepared;
  KVRAID_RETURN_IF_ERROR(
      paths_.Prepare(path, options, /*is_replacement=*/true, &prepared));
  const bool has_slot = index < membership_.slots();
  const uint64_t capacity = prepared->limits().capacity;
  const auto check_size = [&]() REQUIRES(op_log_.mutex()) {
    if (!has_slot || CouldHold(op_log_, membership_.label(), index, capacity))
      return Status::OK();
    return Status::InvalidArgument(
        path, "too small: it holds " + FormatSize(capacity) +
                  ", and the array needs more of the " +
                  FormatSize(members[index].capacity) + " that " + old_device +
                  " has");
  };
  {
    MutexLock lock(op_log_.mutex());
    KVRAID_RETURN_IF_ERROR(check_size());
  }

  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  ProbedDevice probed{path};
  KVRAID_RETURN_IF_ERROR(prepared->Format(&probed.device));
  // The new device is listed beside the old one until the labels have decided
  // between them.
  const ListedDevice listed{RandomId(), path};
  KVRAID_RETURN_IF_ERROR(paths_.SaveList({listed}));
  if (has_slot) KVRAID_RETURN_IF_ERROR(former_devices_.Add(index));
  {
    MutexLock lock(op_log_.mutex());
    // Check again, since writes have gone on meanwhile.
    KVRAID_RETURN_IF_ERROR(check_size());
    prepared->Keep();
    membership_.Install(
        index, listed.member_id, std::move(probed),
        has_slot ? MemberState::kRebuilding : MemberState::kSpare);
    if (has_slot) membership_.SetIntent(index, MemberIntent::kNone);
    UpdateCapacities(op_log_, membership_);
  }
  DiscardNewDevices(membership_);
  return Fill(/*scrub=*/false, progress, report);
}

Status Rebuilder::Fill(bool scrub, const Progress& progress,
                       RepairReport* report) {
  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  std::vector<int> slots;
  std::vector<std::shared_ptr<Member>> members;
  for (int slot = 0; slot < membership_.slots(); ++slot) {
    if (!membership_.At(slot)) InstallSpare(slot);
    const std::shared_ptr<Member> member = membership_.At(slot);
    if (member &&
        membership_.label().members[slot].state != MemberState::kInSync) {
      slots.push_back(slot);
      members.push_back(member);
      report->cursor = 0;  // Such a member needs every group.
    }
  }
  // From here on these members get every write. The checkpoint gives them the
  // journal and their labels, and stores every group that they may have missed.
  KVRAID_RETURN_IF_ERROR(committer_.Checkpoint());
  KVRAID_RETURN_IF_ERROR(paths_.SaveList());
  std::vector<int> every_slot(membership_.slots());
  std::iota(every_slot.begin(), every_slot.end(), 0);
  {
    MutexLock no_moves(balancer_.mutex());
    KVRAID_RETURN_IF_ERROR(committer_.SweepOrphans(scrub ? every_slot : slots));
  }

  KVRAID_RETURN_IF_ERROR(activity_.Run(
      scrub ? "scrub" : "rebuild", progress, [&](const Progress& shown) {
        return repairer_.RepairAll(scrub ? nullptr : &slots, shown, report);
      }));
  KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));
  KVRAID_RETURN_IF_ERROR(RepairDamagedGroups(report));
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  for (size_t i = 0; i < slots.size(); ++i) {
    membership_.MarkInSync(slots[i], *members[i]);
  }
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  const bool whole = DamagedGroups().empty() && membership_.Lacking() == 0;
  return whole ? former_devices_.Clear(paths_.source()) : Status::OK();
}

Status Rebuilder::RepairMetadata(RepairReport* report) {
  const size_t count = membership_.label().members.size();
  report->members.resize(count);
  MemberBatch batch(membership_);
  std::vector<std::pair<int, const Command*>> answers;
  for (int index = 0; index < static_cast<int>(count); ++index) {
    answers.emplace_back(index, batch.Add(index, {.op = Request::Op::kRepair}));
    for (const std::string_view key : kLabelKeys) {
      answers.emplace_back(index,
                           batch.Add(index, {.op = Request::Op::kRetrieve,
                                             .key = std::string(key)}));
    }
  }
  KVRAID_RETURN_IF_ERROR(batch.Wait());
  for (const auto& [index, answer] : answers) {
    if (answer == nullptr || !answer->done()) continue;
    Label label;
    const bool damaged_label =
        answer->op == Request::Op::kRetrieve &&
        !(answer->status.ok() &&
          Label::Decode(answer->result.view(), &label).ok());
    report->members[index].metadata_repaired +=
        answer->repaired + (damaged_label ? 1 : 0);
  }
  return Status::OK();
}

Status Rebuilder::RepairAndRecord(const std::vector<GroupId>& ids,
                                  RepairReport* report) const {
  constexpr size_t kGroupsPerRepair = 8;
  for (std::span<const GroupId> rest = ids; !rest.empty();) {
    const auto some = rest.first(std::min(rest.size(), kGroupsPerRepair));
    KVRAID_RETURN_IF_ERROR(repairer_.Repair(some, nullptr, report));
    rest = rest.subspan(some.size());
  }
  if (report->ChunksWritten() > 0)
    KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));

  std::map<GroupId, GroupHealth> found;
  for (const GroupId id : ids) found[id] = GroupHealth::kReadable;
  for (const GroupId id : report->lost) found[id] = GroupHealth::kLost;
  for (const GroupId id : report->unreadable)
    found[id] = GroupHealth::kUnreadable;
  MutexLock lock(op_log_.mutex());
  std::map<GroupId, GroupHealth> known = op_log_.catalog().DamagedGroups();
  std::map<GroupHealth, size_t> changes;
  for (const auto& [id, health] : found) {
    if (known[id] == health) continue;
    ++changes[health];
    KVRAID_RETURN_IF_ERROR(op_log_.LogIfActive(
        {Op::kMarkLost, {id, static_cast<uint8_t>(health)}}));
  }
  for (const auto& [health, count] : changes) {
    const std::string groups = std::to_string(count) + " groups ";
    membership_.events().Add(health == GroupHealth::kLost
                                 ? "data loss: " + groups + "are beyond repair"
                             : health == GroupHealth::kUnreadable
                                 ? groups +
                                       "cannot be read until devices are back"
                                 : groups + "can be read again");
  }
  return Status::OK();
}

int Rebuilder::SpareFor(int slot) const {
  const Label label = membership_.label();
  const MemberRecord& lost = label.members[slot];
  if (lost.state == MemberState::kVacant || lost.intent == MemberIntent::kLeave)
    return -1;
  // Prefer the smallest spare that is as large as the lost member, or else the
  // largest.
  const auto rank = [&](int index) {
    const uint64_t capacity = label.members[index].capacity;
    return capacity >= lost.capacity ? capacity : UINT64_MAX - capacity;
  };
  int best = -1;
  for (int index = label.slots; index < std::ssize(label.members); ++index) {
    if (membership_.At(index) &&
        CouldHold(op_log_, label, slot, label.members[index].capacity) &&
        (best < 0 || rank(index) < rank(best)))
      best = index;
  }
  return best;
}

void Rebuilder::InstallSpare(int slot) {
  {
    MutexLock lock(op_log_.mutex());
    if (SpareFor(slot) < 0) return;
  }
  // Go on even if the old device cannot be listed, since redundancy matters
  // more.
  if (const Status listed = former_devices_.Add(slot); !listed.ok()) {
    membership_.events().Add(MessageOf(listed));
  }
  MutexLock lock(op_log_.mutex());
  const int spare = SpareFor(slot);
  if (spare < 0) return;
  membership_.InstallSpare(slot, spare);
  UpdateCapacities(op_log_, membership_);
}

Status Rebuilder::RepairDamagedGroups(RepairReport* report) {
  std::set<GroupId> all;
  for (const std::vector<GroupId>& some :
       {DamagedGroups(), std::exchange(report->lost, {}),
        std::exchange(report->unreadable, {})}) {
    all.insert(some.begin(), some.end());
  }
  if (all.empty()) return Status::OK();
  const std::vector<GroupId> ids(all.begin(), all.end());
  for (const std::shared_ptr<Device>& former :
       former_devices_.Open(paths_.source())) {
    KVRAID_RETURN_IF_ERROR(repairer_.Salvage(ids, former));
  }
  KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));
  return RepairAndRecord(ids, report);
}

}  // namespace kvraid
