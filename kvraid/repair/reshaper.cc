#include "kvraid/repair/reshaper.h"

#include <algorithm>
#include <chrono>
#include <thread>

#include "devices/base/progress.h"
#include "devices/base/random_id.h"
#include "kvraid/members/label_writer.h"
#include "kvraid/members/member_batch.h"
#include "kvraid/settings/text.h"
#include "kvraid/setup/device_checks.h"

namespace kvraid {
namespace {

std::string NameOf(const std::vector<MemberReport>& members, int index) {
  const std::string& path = members[index].path;
  return path.empty() ? "device " + std::to_string(index) : path;
}

}  // namespace

void UpdateCapacities(OpLog& op_log, const Membership& membership) {
  op_log.SetCapacities(membership.label().Capacities());
}

bool CouldHold(const OpLog& op_log, const Label& label, int slot,
               uint64_t capacity) {
  if (capacity >= label.members[slot].capacity) return true;
  SlotCapacities capacities = op_log.budget().capacities();
  capacities[slot] = capacity;
  const SlotSpace now = op_log.Space();
  const SlotSpace then = now.With(capacities, op_log.catalog().groups().used());
  return then.KeepsReserve(slot) &&
         now.Room() - then.Room() <=
             std::max<int64_t>(0, op_log.Room(SpacePriority::kCompaction));
}

Status Reshaper::CheckAddition(const Addition& addition,
                               std::vector<std::string>* fresh) const {
  KVRAID_RETURN_IF_ERROR(CheckDistinct(addition.devices));
  for (const std::string& device : addition.devices) {
    const std::string path = DevicePath(device);
    const int index = paths_.IndexOf(path);
    if (index < 0) {
      fresh->push_back(path);
    } else if (!membership_.At(index)) {
      return Status::InvalidArgument(
          path,
          "is the path of a member that is missing or faulted; `kvraid "
          "rebuild` takes that back, and `kvraid replace` puts a new device in "
          "its place");
    } else if (addition.spare && index < membership_.slots()) {
      return Status::InvalidArgument(path,
                                     "holds data of this array, and cannot be "
                                     "a spare until it has been removed");
    }
  }
  const Label label = membership_.label();
  for (const ProbedDevice& found : ProbeDevices(
           *fresh, paths_.source(), *membership_.options().io_timeout)) {
    if (int index = 0; found.label && Identify(label, found, &index).ok() &&
                       !membership_.At(index))
      return Status::InvalidArgument(
          found.path,
          "is the missing device " + std::to_string(index) +
              " of this array; `kvraid assemble` puts it in the device list");
  }
  // Vacant slots count too, since each keeps its entry in the labels until a
  // spare is promoted to it.
  return CheckMemberCount(label.members.size() + fresh->size());
}

Status Reshaper::Add(const Addition& addition) {
  std::vector<std::string> fresh;
  KVRAID_RETURN_IF_ERROR(CheckAddition(addition, &fresh));
  NewDeviceOptions options = addition.options;
  if (options.file_size == 0) {
    for (const MemberRecord& member : membership_.label().members)
      options.file_size = std::max(options.file_size, member.medium_size);
  }
  std::vector<std::unique_ptr<NewDevice>> prepared(fresh.size());
  for (size_t i = 0; i < fresh.size(); ++i)
    KVRAID_RETURN_IF_ERROR(
        paths_.Prepare(fresh[i], options, addition.spare, &prepared[i]));

  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  std::vector<ProbedDevice> probed;
  std::vector<ListedDevice> listed;
  for (size_t i = 0; i < fresh.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(prepared[i]->Format(
        &probed.emplace_back(ProbedDevice{fresh[i]}).device));
    listed.push_back({RandomId(), fresh[i]});
  }
  KVRAID_RETURN_IF_ERROR(paths_.SaveList(listed));
  const MemberIntent intent =
      addition.spare ? MemberIntent::kNone : MemberIntent::kJoin;
  for (size_t i = 0; i < fresh.size(); ++i) {
    prepared[i]->Keep();
    membership_.AddSpare(listed[i].member_id, std::move(probed[i]), intent);
  }
  for (const std::string& device : addition.devices) {
    const int index = paths_.IndexOf(device);
    membership_.SetIntent(
        index, index < membership_.slots() ? MemberIntent::kNone : intent);
  }
  KVRAID_RETURN_IF_ERROR(PromoteJoiners());
  for (const std::string& device : addition.devices) {
    if (const int index = paths_.IndexOf(device); !membership_.At(index))
      return Status::IOError(membership_.Report()[index].problem);
  }
  return Status::OK();
}

Status Reshaper::PromoteJoiners() {
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  for (const MemberRecord& member : membership_.label().members) {
    if (int index = 0; member.intent == MemberIntent::kJoin &&
                       membership_.Find(member.id, &index))
      membership_.Promote(index);
  }
  // The capacities can be updated even if this fails, since no group is placed
  // once the labels cannot be written.
  Status status = committer_.Settle();
  MutexLock lock(op_log_.mutex());
  UpdateCapacities(op_log_, membership_);
  return status;
}

Status Reshaper::CheckOthersCanHold(int slot) const {
  SlotCapacities capacities = op_log_.budget().capacities();
  capacities[slot] = 0;
  const Geometry& geometry = membership_.geometry();
  if (std::ssize(capacities) - std::ranges::count(capacities, 0) <
      geometry.width()) {
    return Status::InvalidArgument(
        "the array needs " + std::to_string(geometry.width()) +
        " devices for its " + std::to_string(geometry.data) + "+" +
        std::to_string(geometry.parity) +
        " groups; add another first, or use `kvraid replace`");
  }
  const SlotSpace now = op_log_.Space();
  const int64_t withheld = now.Room() - op_log_.Room(SpacePriority::kNewValues);
  const int64_t room =
      now.With(capacities, op_log_.catalog().groups().used()).Room() - withheld;
  if (room >= 0) return Status::OK();
  return Status::NoSpace("the other devices cannot hold its data",
                         "delete about " +
                             FormatSize(op_log_.budget().AsData(-room)) +
                             ", or add a device");
}

Status Reshaper::BeginRemoval(int index) {
  if (index >= membership_.slots()) {
    KVRAID_RETURN_IF_ERROR(committer_.Activate());
    return RemoveMember(index);
  }
  const std::vector<MemberReport> members = membership_.Report();
  if (members[index].intent == MemberIntent::kLeave) return Status::OK();
  const auto check = [&]() REQUIRES(op_log_.mutex()) {
    return WithContext(NameOf(members, index) + " cannot be removed",
                       CheckOthersCanHold(index));
  };
  {
    MutexLock lock(op_log_.mutex());
    KVRAID_RETURN_IF_ERROR(check());
    KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
    // Check again, since AwaitLogSpace() may have released the mutex.
    KVRAID_RETURN_IF_ERROR(check());
    membership_.SetIntent(index, MemberIntent::kLeave);
    UpdateCapacities(op_log_, membership_);
  }
  return committer_.Settle();
}

bool Reshaper::HasWork() const {
  const Label label = membership_.label();
  const bool exhausted = balancer_.IsExhausted();
  MutexLock lock(op_log_.mutex());
  for (int index = 0; index < std::ssize(label.members); ++index) {
    const MemberIntent intent = label.members[index].intent;
    if (intent == MemberIntent::kJoin && membership_.At(index)) return true;
    if (intent == MemberIntent::kLeave &&
        op_log_.catalog().groups().used()[index] == 0)
      return true;
  }
  return !exhausted && op_log_.Space().IsUneven();
}

Status Reshaper::Continue(const Progress& progress) {
  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  KVRAID_RETURN_IF_ERROR(PromoteJoiners());
  // This takes the journal off the leaving slots, and stores the groups that
  // were given to them before they were leaving.
  KVRAID_RETURN_IF_ERROR(committer_.Checkpoint());
  KVRAID_RETURN_IF_ERROR(Spread(progress));
  return RemoveDrained();
}

Status Reshaper::Spread(const Progress& progress) {
  constexpr std::chrono::duration<double> kLongestSleep{1.0 / 16};
  for (uint64_t done = 0;;) {
    uint64_t left = 0;
    {
      MutexLock lock(op_log_.mutex());
      left = op_log_.Space().BytesToMove();
    }
    if (left == 0) return Status::OK();
    if (!progress(done, done + left)) return Stopped();
    if (const auto rate =
            static_cast<double>(*membership_.options().rebuild_rate);
        rate > 0 && owed_ >= 1) {
      const auto sleep =
          std::min(kLongestSleep, std::chrono::duration<double>(owed_ / rate));
      std::this_thread::sleep_for(sleep);
      owed_ -= sleep.count() * rate;
      continue;
    }
    uint64_t moved = 0;
    KVRAID_RETURN_IF_ERROR(balancer_.Step(&moved));
    if (moved == 0) return Status::OK();
    done += moved;
    owed_ = static_cast<double>(moved);
  }
}

Status Reshaper::RemoveDrained() {
  // Chunks that were released count until they have been deleted.
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  const Label label = membership_.label();
  for (int slot = 0; slot < label.slots; ++slot) {
    if (label.members[slot].intent != MemberIntent::kLeave) continue;
    {
      MutexLock lock(op_log_.mutex());
      if (op_log_.catalog().groups().used()[slot] > 0) continue;
    }
    // The checkpoint leaves no op in the journal that names this slot, which
    // another device may be given.
    KVRAID_RETURN_IF_ERROR(committer_.Checkpoint());
    KVRAID_RETURN_IF_ERROR(RemoveMember(slot));
  }
  return Status::OK();
}

Status Reshaper::RemoveMember(int index) {
  const std::shared_ptr<Member> member = membership_.At(index);
  membership_.RemoveMember(index);
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  if (member) EraseLabels(membership_, member->device());
  return paths_.SaveList();
}

Status Reshaper::CheckRemoved(uint64_t id) const {
  const std::vector<MemberReport> members = membership_.Report();
  const auto leaving = std::ranges::find(members, id, &MemberReport::id);
  if (leaving == members.end()) return Status::OK();
  const auto slot = static_cast<int>(leaving - members.begin());
  if (leaving->intent != MemberIntent::kLeave)
    return Status::Incomplete(NameOf(members, slot) + " is not removed",
                              "it was made to stay, by `kvraid add`");
  const bool others_lack = membership_.Lacking() > (leaving->lacking() ? 1 : 0);
  MutexLock lock(op_log_.mutex());
  return Status::Incomplete(
      NameOf(members, slot) + " still has " +
          FormatSize(op_log_.catalog().groups().used()[slot]),
      std::string(
          others_lack
              ? "the rest can move once the other devices are rebuilt"
              : "the rest has no room on the others, or cannot be read") +
          "; the array goes on trying, and `kvraid add` makes the device stay");
}

}  // namespace kvraid
