#include "kvraid/repair/maintenance.h"

#include <algorithm>
#include <utility>

#include "devices/base/random_id.h"
#include "devices/base/thread.h"
#include "kvraid/members/round.h"
#include "kvraid/settings_text.h"
#include "kvraid/setup.h"

namespace kvraid {
namespace {

constexpr std::chrono::milliseconds kTick{200};
// More than this is left to later reads, or to a scrub.
constexpr size_t kMaxDamagedGroups = 1 << 16;
constexpr size_t kGroupsPerRepair = 8;

}  // namespace

Maintenance::Maintenance(const HostDirectory& directory, DeviceSource source,
                         Ledger& ledger, Committer& committer,
                         const GroupStore& store)
    : directory_(directory),
      source_(std::move(source)),
      ledger_(ledger),
      committer_(committer),
      membership_(store.membership()),
      mender_(ledger, committer, store) {}

void Maintenance::Start() {
  thread_ = StartThread("kvraid-repair", [this] { Work(); });
}

void Maintenance::Stop() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    changed_.SignalAll();
  }
  if (thread_.joinable()) thread_.join();
}

void Maintenance::NoteDamage(GroupId group) {
  MutexLock lock(mutex_);
  if (!ignoring_damage_ && damaged_.size() < kMaxDamagedGroups) {
    damaged_.insert(group);
  }
}

void Maintenance::IgnoreDamage() {
  MutexLock lock(mutex_);
  ignoring_damage_ = true;
}

std::optional<Activity> Maintenance::activity() const {
  MutexLock lock(mutex_);
  return activity_;
}

void Maintenance::Work() {
  for (;;) {
    bool stopping = false;
    {
      MutexLock lock(mutex_);
      if (!stopping_) changed_.Wait(mutex_, Clock::now() + kTick);
      stopping = stopping_;
    }
    MendDamage();
    if (stopping) return;
    {
      MutexLock lock(ledger_.mutex());
      if (!ledger_.active() || !ledger_.failure().ok()) continue;
    }
    // A failure of either shows in the ledger, or in the members' states.
    if (membership_.label_outdated())
      committer_.Settle().PermitUncheckedError();
    if (turns_.queued() > 0 || !NeedsRebuild()) continue;
    const Turns::Turn turn(turns_);
    const auto unless_wanted = [this](uint64_t, uint64_t) {
      return turns_.queued() == 1;
    };
    RepairReport report;
    Fill(/*scrub=*/false, unless_wanted, &report).PermitUncheckedError();
  }
}

void Maintenance::MendDamage() {
  std::vector<GroupId> ids;
  {
    MutexLock lock(mutex_);
    ids.assign(damaged_.begin(), damaged_.end());
    damaged_.clear();
  }
  RepairReport report;
  for (std::span<const GroupId> rest = ids; !rest.empty();) {
    const auto some = rest.first(std::min(rest.size(), kGroupsPerRepair));
    if (!mender_.Mend(some, nullptr, &report).ok()) return;
    rest = rest.subspan(some.size());
  }
  uint64_t chunks = 0;
  for (const auto& member : report.members) chunks += member.chunks_written;
  if (chunks > 0 && FlushMembers(membership_).ok()) {
    membership_.events().Add("repaired " + std::to_string(chunks) +
                             " chunks that reads found damaged or missing");
  }
  RecordLosses(/*scrub=*/false, report).PermitUncheckedError();
}

bool Maintenance::NeedsRebuild() const {
  const Label label = membership_.label();
  bool has_spare = false;
  for (int index = label.slots; index < std::ssize(label.members); ++index) {
    has_spare |= membership_.At(index) != nullptr;
  }
  for (int slot = 0; slot < label.slots; ++slot) {
    if (membership_.At(slot) ? label.members[slot].state != MemberState::kInSync
                             : has_spare) {
      return true;
    }
  }
  return false;
}

Status Maintenance::Activate() {
  MutexLock lock(ledger_.mutex());
  return ledger_.MakeRoom();
}

Status Maintenance::Rebuild(const Progress& progress, RepairReport* report) {
  const Turns::Turn turn(turns_);
  KVRAID_RETURN_IF_ERROR(TakeBack());
  return NeedsRebuild() ? Fill(/*scrub=*/false, progress, report)
                        : Status::OK();
}

Status Maintenance::Scrub(const Progress& progress, RepairReport* report) {
  const Turns::Turn turn(turns_);
  KVRAID_RETURN_IF_ERROR(MendMetadata(report));
  KVRAID_RETURN_IF_ERROR(Fill(/*scrub=*/true, progress, report));
  // With the checkpoint at the start, this renews both copies of each label.
  return committer_.Checkpoint();
}

Status Maintenance::Replace(const std::string& old_device,
                            const std::string& new_device,
                            NewDeviceOptions options, const Progress& progress,
                            RepairReport* report) {
  const Turns::Turn turn(turns_);
  const std::string path = DevicePath(new_device);
  const std::vector<MemberReport> members = membership_.Report();
  int index = 0;
  KVRAID_RETURN_IF_ERROR(FindMember(old_device, &index));
  for (int other = 0; other < std::ssize(members); ++other) {
    if (!membership_.At(other) ||
        DeviceIdentity(members[other].path) != DeviceIdentity(path)) {
      continue;
    }
    // The same command again, after it was cut short.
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
  KVRAID_RETURN_IF_ERROR(source_.prepare(path, options, &prepared));
  KVRAID_RETURN_IF_ERROR(CheckFit(directory_.path(), path, prepared->limits(),
                                  membership_.limits()));

  KVRAID_RETURN_IF_ERROR(Activate());
  Sighting sighting{path};
  KVRAID_RETURN_IF_ERROR(prepared->Format(&sighting.device));
  // Listed beside the old one until the labels have decided between them.
  const ListedDevice listed{RandomId(), path};
  KVRAID_RETURN_IF_ERROR(SaveDeviceList(listed));
  prepared->Keep();
  membership_.Seat(index, listed.member_id, std::move(sighting),
                   index < membership_.slots() ? MemberState::kRebuilding
                                               : MemberState::kSpare);
  return Fill(/*scrub=*/false, progress, report);
}

Status Maintenance::FindMember(const std::string& name, int* index) const {
  const std::vector<MemberReport> members = membership_.Report();
  std::string known;
  uint64_t number = UINT64_MAX;
  ParseNumber(name, &number).PermitUncheckedError();
  for (*index = 0; *index < std::ssize(members); ++*index) {
    const std::string& path = members[*index].path;
    if (!path.empty() && DeviceIdentity(path) == DeviceIdentity(name)) {
      return Status::OK();
    }
    known += (known.empty() ? "" : ", ") +
             (path.empty() ? std::to_string(*index) : path);
  }
  *index = static_cast<int>(std::min(number, members.size()));
  if (number < members.size()) return Status::OK();
  return Status::InvalidArgument(
      name, "is not a device of the array; its devices are " + known);
}

Status Maintenance::TakeBack() {
  const std::vector<MemberReport> members = membership_.Report();
  std::vector<std::string> paths;
  for (int index = 0; index < std::ssize(members); ++index) {
    if (!membership_.At(index) && !members[index].path.empty()) {
      paths.push_back(members[index].path);
    }
  }
  const Label label = membership_.label();
  for (Sighting& sighting :
       Survey(paths, source_, membership_.options().io_timeout)) {
    int index = 0;
    if (!Identify(label, sighting, &index).ok() || membership_.At(index))
      continue;
    if (sighting.label && Diverged(label, *sighting.label)) {
      return Status::InvalidArgument(
          sighting.path, "has diverged: it was written while it was away");
    }
    membership_.Seat(
        index, label.members[index].id, std::move(sighting),
        index < label.slots ? MemberState::kStale : MemberState::kSpare);
  }
  return Status::OK();
}

Status Maintenance::SaveDeviceList(
    const std::optional<ListedDevice>& extra) const {
  std::vector<ListedDevice> listed;
  for (const MemberReport& member : membership_.Report()) {
    if (!extra || member.path != extra->path) {
      listed.push_back({member.id, member.path});
    }
  }
  if (extra) listed.push_back(*extra);
  return directory_.WriteDeviceList(membership_.array_id(), listed);
}

Status Maintenance::Fill(bool scrub, const Progress& progress,
                         RepairReport* report) {
  KVRAID_RETURN_IF_ERROR(Activate());
  std::vector<int> slots;
  std::vector<std::shared_ptr<Member>> members;
  for (int slot = 0; slot < membership_.slots(); ++slot) {
    if (!membership_.At(slot)) membership_.SeatSpare(slot);
    const std::shared_ptr<Member> member = membership_.At(slot);
    if (member &&
        membership_.label().members[slot].state != MemberState::kInSync) {
      slots.push_back(slot);
      members.push_back(member);
    }
  }
  // From here on these members get every write. The checkpoint gives them the
  // journal and their labels, and stores every group that they may have missed.
  KVRAID_RETURN_IF_ERROR(committer_.Checkpoint());
  KVRAID_RETURN_IF_ERROR(SaveDeviceList());
  std::vector<int> every_slot(membership_.slots());
  for (int slot = 0; slot < membership_.slots(); ++slot)
    every_slot[slot] = slot;
  KVRAID_RETURN_IF_ERROR(committer_.SweepOrphans(scrub ? every_slot : slots));

  const auto watch = [&](uint64_t done, uint64_t total) {
    {
      MutexLock lock(mutex_);
      activity_ = {scrub ? "scrub" : "rebuild", done, total};
      if (stopping_) return false;
    }
    return progress(done, total);
  };
  const Status mended =
      mender_.MendAll(scrub ? nullptr : &slots, watch, report);
  {
    MutexLock lock(mutex_);
    activity_.reset();
  }
  KVRAID_RETURN_IF_ERROR(mended);
  KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));
  KVRAID_RETURN_IF_ERROR(RecordLosses(scrub, *report));
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  for (size_t i = 0; i < slots.size(); ++i) {
    membership_.MarkInSync(slots[i], *members[i]);
  }
  return committer_.Settle();
}

Status Maintenance::MendMetadata(RepairReport* report) {
  const size_t count = membership_.label().members.size();
  report->members.resize(count);
  Round round(membership_);
  std::vector<std::pair<int, const Command*>> answers;
  for (int index = 0; index < static_cast<int>(count); ++index) {
    answers.emplace_back(index, round.Add(index, {.op = Request::Op::kMend}));
    for (const std::string_view key : kLabelKeys) {
      answers.emplace_back(index,
                           round.Add(index, {.op = Request::Op::kRetrieve,
                                             .key = std::string(key)}));
    }
  }
  KVRAID_RETURN_IF_ERROR(round.Wait());
  for (const auto& [index, answer] : answers) {
    if (answer == nullptr || !answer->done()) continue;
    Label label;
    const bool damaged_label =
        answer->op == Request::Op::kRetrieve &&
        !(answer->status.ok() &&
          Label::Decode(answer->result.view(), &label).ok());
    report->members[index].metadata_mended +=
        answer->mended + (damaged_label ? 1 : 0);
  }
  return Status::OK();
}

Status Maintenance::RecordLosses(bool scrub, const RepairReport& report) {
  MutexLock lock(ledger_.mutex());
  const std::vector<GroupId> known = ledger_.catalog().LostGroups();
  std::vector<std::pair<GroupId, bool>> changes;
  for (const GroupId id : report.lost) {
    if (!std::ranges::binary_search(known, id)) changes.emplace_back(id, true);
  }
  if (!changes.empty()) {
    membership_.events().Add("data loss: " + std::to_string(changes.size()) +
                             " groups are beyond repair");
  }
  for (const GroupId id : known) {
    if (scrub && !std::ranges::binary_search(report.lost, id)) {
      changes.emplace_back(id, false);
    }
  }
  for (const auto& [id, lost] : changes) {
    KVRAID_RETURN_IF_ERROR(ledger_.Advise({Op::kMarkLost, {id, lost}}));
  }
  return Status::OK();
}

}  // namespace kvraid
