#include "kvraid/repair/maintenance.h"

#include <algorithm>
#include <ctime>
#include <utility>

#include "devices/base/random_id.h"
#include "devices/base/thread.h"
#include "kvraid/members/discard.h"
#include "kvraid/members/member_batch.h"
#include "kvraid/settings/text.h"
#include "kvraid/setup/setup.h"

namespace kvraid {
namespace {

constexpr std::chrono::milliseconds kTick{200};
constexpr std::chrono::seconds kSaveInterval{1};
// More than this is left to later reads, or to a scrub.
constexpr size_t kMaxDamagedGroups = 1 << 16;
constexpr size_t kGroupsPerRepair = 8;
// A new drive may be full of what it held before. After this long, discarding
// that is left to the background.
constexpr std::chrono::seconds kPatienceWithNewDrives{5};

uint64_t ChunksWritten(const RepairReport& report) {
  uint64_t chunks = 0;
  for (const auto& member : report.members) chunks += member.chunks_written;
  return chunks;
}

}  // namespace

Maintenance::Maintenance(const HostDirectory& directory, DeviceSource source,
                         Ledger& ledger, Committer& committer,
                         const GroupStore& store)
    : ledger_(ledger),
      committer_(committer),
      membership_(store.membership()),
      paths_(directory, std::move(source), membership_),
      mender_(ledger, committer, store),
      balancer_(ledger, committer, store),
      reshaper_(paths_, ledger, committer, membership_, balancer_),
      former_devices_(directory, membership_) {}

void Maintenance::Start(Role role) {
  history_.emplace(ledger_, membership_);
  only_reads_ = role == Role::kReader;
  if (only_reads_) return;
  upkeep_.emplace(membership_);
  thread_ = StartThread("kvraid-repair", [this] { Work(); });
}

void Maintenance::Stop() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    changed_.SignalAll();
  }
  if (thread_.joinable()) thread_.join();
  upkeep_.reset();
}

void Maintenance::NoteDamage(GroupId group) {
  MutexLock lock(mutex_);
  if (damaged_.size() < kMaxDamagedGroups) {
    damaged_.insert(group);
  }
}

std::optional<Activity> Maintenance::activity() const {
  MutexLock lock(mutex_);
  return activity_;
}

void Maintenance::Work() {
  Deadline next_save;
  for (bool was_active = false, tidied = false;;) {
    bool stopping = false;
    {
      MutexLock lock(mutex_);
      if (!stopping_) changed_.Wait(mutex_, Clock::now() + kTick);
      stopping = stopping_;
    }
    MendDamage();
    if (stopping || Clock::now() >= next_save) {
      history_->Save();
      next_save = Clock::now() + kSaveInterval;
    }
    if (stopping) return;
    {
      MutexLock lock(ledger_.mutex());
      if (!ledger_.active() || !ledger_.failure().ok()) continue;
    }
    // The members that those groups lacked may be back.
    if (!std::exchange(was_active, true)) {
      for (const GroupId id : DamagedGroups()) NoteDamage(id);
    }
    // A failure of these shows in the ledger, or in the members' states.
    committer_.ConfirmLastEntry().PermitUncheckedError();
    if (membership_.label_outdated())
      committer_.Settle().PermitUncheckedError();
    upkeep_->Poll();
    if (turns_.queued() > 0) continue;
    const Turns::Turn turn(turns_);
    if (!std::exchange(tidied, true)) paths_.TidyList().PermitUncheckedError();
    if (membership_.NoteGrowth()) {
      MutexLock lock(ledger_.mutex());
      UpdateCapacities(ledger_, membership_);
    }
    const auto unless_wanted = [this](uint64_t, uint64_t) {
      return turns_.queued() == 1;
    };
    if (RepairReport report; NeedsRebuild()) {
      Fill(/*scrub=*/false, unless_wanted, &report).PermitUncheckedError();
    } else if (reshaper_.HasWork()) {
      // Redundancy comes first.
      RebalanceInTurn([this](uint64_t, uint64_t) {
        MendDamage();
        upkeep_->Poll();
        return turns_.queued() == 1 && !NeedsRebuild();
      }).PermitUncheckedError();
    }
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
  if (ids.empty() || !MendAndRecord(ids, &report).ok()) return;
  if (const uint64_t chunks = ChunksWritten(report); chunks > 0) {
    membership_.events().Add("repaired " + std::to_string(chunks) +
                             " chunks that reads found damaged or missing");
  }
}

int Maintenance::SpareFor(int slot) const {
  const Label label = membership_.label();
  const MemberRecord& lost = label.members[slot];
  if (lost.state == MemberState::kVacant || lost.intent == MemberIntent::kLeave)
    return -1;
  // The smallest that is as large, or else the largest.
  const auto rank = [&](int index) {
    const uint64_t capacity = label.members[index].capacity;
    return capacity >= lost.capacity ? capacity : UINT64_MAX - capacity;
  };
  int best = -1;
  for (int index = label.slots; index < std::ssize(label.members); ++index) {
    if (membership_.At(index) &&
        CouldHold(ledger_, label, slot, label.members[index].capacity) &&
        (best < 0 || rank(index) < rank(best)))
      best = index;
  }
  return best;
}

bool Maintenance::NeedsRebuild() const {
  const Label label = membership_.label();
  MutexLock lock(ledger_.mutex());
  for (int slot = 0; slot < label.slots; ++slot) {
    if (membership_.At(slot) ? label.members[slot].state != MemberState::kInSync
                             : SpareFor(slot) >= 0) {
      return true;
    }
  }
  return false;
}

std::vector<GroupId> Maintenance::DamagedGroups() const {
  MutexLock lock(ledger_.mutex());
  std::vector<GroupId> ids;
  for (const auto& [id, health] : ledger_.catalog().DamagedGroups())
    ids.push_back(id);
  return ids;
}

Status Maintenance::Rebuild(const Progress& progress, RepairReport* report) {
  const Turns::Turn turn(turns_);
  KVRAID_RETURN_IF_ERROR(TakeBack());
  return NeedsRebuild() || !DamagedGroups().empty()
             ? Fill(/*scrub=*/false, progress, report)
             : Status::OK();
}

Status Maintenance::Scrub(const Progress& progress, RepairReport* report,
                          bool resume) {
  const Turns::Turn turn(turns_);
  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  KVRAID_RETURN_IF_ERROR(MendMetadata(report));
  if (resume) report->cursor = history_->Now().scrub_cursor;
  history_->NoteScrub(std::nullopt, report->cursor);
  // Its checkpoint renews both copies of each label.
  Status status = Fill(/*scrub=*/true, progress, report);
  if (status.ok()) {
    const History::Scrub scrub{static_cast<uint64_t>(std::time(nullptr)),
                               ChunksWritten(*report), report->lost.size(),
                               report->unreadable.size()};
    history_->NoteScrub(scrub, 0);
    DiscardFreeSpace(membership_, /*everything=*/true);
    membership_.events().Add("a scrub has ended, and repaired " +
                             std::to_string(scrub.repaired_chunks) + " chunks");
  } else {
    // The next one must meet the groups that this one could not repair.
    const bool sound = status.IsAborted() && report->lost.empty() &&
                       report->unreadable.empty();
    history_->NoteScrub(std::nullopt, sound ? report->cursor : 0);
  }
  history_->Save();
  return status.ok() ? committer_.Sync() : status;
}

Status Maintenance::Replace(const std::string& old_device,
                            const std::string& new_device,
                            NewDeviceOptions options, const Progress& progress,
                            RepairReport* report) {
  const Turns::Turn turn(turns_);
  const std::string path = DevicePath(new_device);
  const std::vector<MemberReport> members = membership_.Report();
  int index = 0;
  KVRAID_RETURN_IF_ERROR(paths_.Find(old_device, &index));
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
  KVRAID_RETURN_IF_ERROR(
      paths_.Prepare(path, options, /*stands_in=*/true, &prepared));
  const bool has_slot = index < membership_.slots();
  const uint64_t capacity = prepared->limits().capacity;
  const auto check_size = [&]() REQUIRES(ledger_.mutex()) {
    if (!has_slot || CouldHold(ledger_, membership_.label(), index, capacity))
      return Status::OK();
    return Status::InvalidArgument(
        path, "too small: it holds " + FormatSize(capacity) +
                  ", and the array needs more of the " +
                  FormatSize(members[index].capacity) + " that " + old_device +
                  " has");
  };
  {
    MutexLock lock(ledger_.mutex());
    KVRAID_RETURN_IF_ERROR(check_size());
  }

  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  Sighting sighting{path};
  KVRAID_RETURN_IF_ERROR(prepared->Format(&sighting.device));
  // Listed beside the old one until the labels have decided between them.
  const ListedDevice listed{RandomId(), path};
  KVRAID_RETURN_IF_ERROR(paths_.SaveList({listed}));
  if (has_slot) KVRAID_RETURN_IF_ERROR(former_devices_.Add(index));
  {
    MutexLock lock(ledger_.mutex());
    KVRAID_RETURN_IF_ERROR(check_size());  // Writes have gone on.
    prepared->Keep();
    membership_.Seat(index, listed.member_id, std::move(sighting),
                     has_slot ? MemberState::kRebuilding : MemberState::kSpare);
    if (has_slot) membership_.SetIntent(index, MemberIntent::kNone);
    UpdateCapacities(ledger_, membership_);
  }
  DiscardFreeSpace(membership_, /*everything=*/true, kPatienceWithNewDrives);
  return Fill(/*scrub=*/false, progress, report);
}

Status Maintenance::Add(const Addition& addition) {
  const Turns::Turn turn(turns_);
  KVRAID_RETURN_IF_ERROR(reshaper_.Add(addition));
  DiscardFreeSpace(membership_, /*everything=*/true, kPatienceWithNewDrives);
  return Status::OK();
}

Status Maintenance::BeginRemoval(const std::string& device, uint64_t* id) {
  const Turns::Turn turn(turns_);
  int index = 0;
  KVRAID_RETURN_IF_ERROR(paths_.Find(device, &index));
  if (id != nullptr) *id = membership_.label().members[index].id;
  return reshaper_.BeginRemoval(index);
}

bool Maintenance::HasMember(const std::string& device) const {
  int index = 0;
  return paths_.Find(device, &index).ok();
}

Status Maintenance::AwaitRemoval(uint64_t id, const Progress& progress) {
  if (reshaper_.CheckRemoved(id).ok()) return Status::OK();
  KVRAID_RETURN_IF_ERROR(Rebalance(progress));
  return reshaper_.CheckRemoved(id);
}

Status Maintenance::Rebalance(const Progress& progress) {
  for (;;) {
    const Turns::Turn turn(turns_);
    if (RepairReport report; NeedsRebuild())
      KVRAID_RETURN_IF_ERROR(Fill(/*scrub=*/false, progress, &report));
    bool gave_way = false;
    Status status = RebalanceInTurn([&](uint64_t done, uint64_t total) {
      if (!progress(done, total)) return false;
      gave_way = done > 0 && (turns_.queued() > 1 || NeedsRebuild());
      return !gave_way;
    });
    if (!gave_way) return status;
  }
}

Status Maintenance::RebalanceInTurn(const Progress& progress) {
  Status status = reshaper_.Continue(Watch("rebalance", progress));
  EndActivity();
  return status;
}

bool Maintenance::RebalanceForRoom() {
  {
    MutexLock lock(ledger_.mutex());
    const SlotSpace space = ledger_.Space();
    if (only_reads_ || space.RoomOnceSpread() <= space.Room()) return false;
  }
  uint64_t moved = 0;
  return !balancer_.IsExhausted() && balancer_.Step(&moved).ok() && moved > 0;
}

Progress Maintenance::Watch(const char* name, const Progress& progress) {
  return [this, name, &progress](uint64_t done, uint64_t total) {
    {
      MutexLock lock(mutex_);
      activity_ = {name, done, total};
      if (stopping_) return false;
    }
    return progress(done, total);
  };
}

void Maintenance::EndActivity() {
  MutexLock lock(mutex_);
  activity_.reset();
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
       Survey(paths, paths_.source(), *membership_.options().io_timeout)) {
    int index = 0;
    if (!Identify(label, sighting, &index).ok() || membership_.At(index))
      continue;
    if (sighting.label && Diverged(label, *sighting.label)) {
      return Status::InvalidArgument(
          sighting.path, "has diverged: it was written while it was away");
    }
    KVRAID_RETURN_IF_ERROR(committer_.Activate());
    membership_.Fence(*sighting.device);
    MutexLock no_moves(balancer_.mutex());
    if (const Status swept = committer_.SweepOrphans(index, sighting.device);
        !swept.ok()) {
      KVRAID_RETURN_IF_ERROR(membership_.Health());
      membership_.events().Add(sighting.path +
                               " is not taken back: " + MessageOf(swept));
      continue;
    }
    membership_.Seat(
        index, label.members[index].id, std::move(sighting),
        index < label.slots ? MemberState::kStale : MemberState::kSpare);
    MutexLock lock(ledger_.mutex());
    UpdateCapacities(ledger_, membership_);
  }
  return Status::OK();
}

Status Maintenance::Fill(bool scrub, const Progress& progress,
                         RepairReport* report) {
  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  std::vector<int> slots;
  std::vector<std::shared_ptr<Member>> members;
  for (int slot = 0; slot < membership_.slots(); ++slot) {
    if (!membership_.At(slot)) SeatSpare(slot);
    const std::shared_ptr<Member> member = membership_.At(slot);
    if (member &&
        membership_.label().members[slot].state != MemberState::kInSync) {
      slots.push_back(slot);
      members.push_back(member);
      report->cursor = 0;  // It needs every group.
    }
  }
  // From here on these members get every write. The checkpoint gives them the
  // journal and their labels, and stores every group that they may have missed.
  KVRAID_RETURN_IF_ERROR(committer_.Checkpoint());
  KVRAID_RETURN_IF_ERROR(paths_.SaveList());
  std::vector<int> every_slot(membership_.slots());
  for (int slot = 0; slot < membership_.slots(); ++slot)
    every_slot[slot] = slot;
  {
    MutexLock no_moves(balancer_.mutex());
    KVRAID_RETURN_IF_ERROR(committer_.SweepOrphans(scrub ? every_slot : slots));
  }

  const Status mended =
      mender_.MendAll(scrub ? nullptr : &slots,
                      Watch(scrub ? "scrub" : "rebuild", progress), report);
  EndActivity();
  KVRAID_RETURN_IF_ERROR(mended);
  KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));
  KVRAID_RETURN_IF_ERROR(MendDamagedGroups(report));
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  for (size_t i = 0; i < slots.size(); ++i) {
    membership_.MarkInSync(slots[i], *members[i]);
  }
  KVRAID_RETURN_IF_ERROR(committer_.Settle());
  const bool whole = DamagedGroups().empty() && membership_.Lacking() == 0;
  return whole ? former_devices_.Clear(paths_.source()) : Status::OK();
}

void Maintenance::SeatSpare(int slot) {
  {
    MutexLock lock(ledger_.mutex());
    if (SpareFor(slot) < 0) return;
  }
  // Redundancy matters more than the list.
  if (const Status listed = former_devices_.Add(slot); !listed.ok()) {
    membership_.events().Add(MessageOf(listed));
  }
  MutexLock lock(ledger_.mutex());
  const int spare = SpareFor(slot);
  if (spare < 0) return;
  membership_.SeatSpare(slot, spare);
  UpdateCapacities(ledger_, membership_);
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

Status Maintenance::MendDamagedGroups(RepairReport* report) {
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
    KVRAID_RETURN_IF_ERROR(mender_.Salvage(ids, former));
  }
  KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));
  return MendAndRecord(ids, report);
}

Status Maintenance::MendAndRecord(const std::vector<GroupId>& ids,
                                  RepairReport* report) {
  for (std::span<const GroupId> rest = ids; !rest.empty();) {
    const auto some = rest.first(std::min(rest.size(), kGroupsPerRepair));
    KVRAID_RETURN_IF_ERROR(mender_.Mend(some, nullptr, report));
    rest = rest.subspan(some.size());
  }
  if (ChunksWritten(*report) > 0)
    KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));

  std::map<GroupId, GroupHealth> found;
  for (const GroupId id : ids) found[id] = GroupHealth::kReadable;
  for (const GroupId id : report->lost) found[id] = GroupHealth::kLost;
  for (const GroupId id : report->unreadable)
    found[id] = GroupHealth::kUnreadable;
  MutexLock lock(ledger_.mutex());
  std::map<GroupId, GroupHealth> known = ledger_.catalog().DamagedGroups();
  std::map<GroupHealth, size_t> changes;
  for (const auto& [id, health] : found) {
    if (known[id] == health) continue;
    ++changes[health];
    KVRAID_RETURN_IF_ERROR(
        ledger_.Advise({Op::kMarkLost, {id, static_cast<uint8_t>(health)}}));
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

}  // namespace kvraid
