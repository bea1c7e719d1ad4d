#include "kvraid/repair/maintenance.h"

#include <utility>

#include "devices/base/thread.h"
#include "devices/base/unix_time.h"
#include "kvraid/members/discard.h"

namespace kvraid {
namespace {

constexpr std::chrono::milliseconds kTick{200};
constexpr std::chrono::seconds kSaveInterval{1};
// The most groups that wait for repair. Any more are left for later reads, or a
// scrub, to find again.
constexpr size_t kMaxDamagedGroups = 1 << 16;

}  // namespace

Maintenance::Maintenance(const HostDirectory& directory, DeviceSource source,
                         OpLog& op_log, Committer& committer,
                         const GroupStore& store)
    : op_log_(op_log),
      committer_(committer),
      membership_(store.membership()),
      paths_(directory, std::move(source), membership_),
      balancer_(op_log, committer, store),
      reshaper_(paths_, op_log, committer, membership_, balancer_),
      former_devices_(directory, membership_),
      rebuilder_(paths_, former_devices_, op_log, committer, store, balancer_,
                 activity_) {}

void Maintenance::Start(Role role) {
  history_.emplace(op_log_, membership_);
  only_reads_ = role == Role::kReader;
  if (only_reads_) return;
  upkeep_.emplace(membership_);
  thread_ = StartThread("kvraid-repair", [this] { Work(); });
}

void Maintenance::Stop() {
  activity_.Stop();
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    changed_.SignalAll();
  }
  if (thread_.joinable()) thread_.join();
  upkeep_.reset();
}

void Maintenance::QueueRepair(GroupId group) {
  MutexLock lock(mutex_);
  if (damaged_.size() < kMaxDamagedGroups) {
    damaged_.insert(group);
  }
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
    RepairDamage();
    if (stopping || Clock::now() >= next_save) {
      history_->Save();
      next_save = Clock::now() + kSaveInterval;
    }
    if (stopping) return;
    {
      MutexLock lock(op_log_.mutex());
      if (!op_log_.active() || !op_log_.failure().ok()) continue;
    }
    // Retry the groups that the catalog has as damaged, once for each open,
    // since the members that they lacked may be back.
    if (!std::exchange(was_active, true)) {
      for (const GroupId id : rebuilder_.DamagedGroups()) QueueRepair(id);
    }
    // Errors are ignored from here on, since a failure shows in the op log or
    // in the members' states.
    committer_.ConfirmLastEntry().PermitUncheckedError();
    if (membership_.label_outdated())
      committer_.Settle().PermitUncheckedError();
    upkeep_->Poll();
    if (task_mutex_.queued() > 0) continue;
    const FairMutex::Lock exclusive(task_mutex_);
    if (!std::exchange(tidied, true)) paths_.TidyList().PermitUncheckedError();
    if (membership_.UpdateSizes()) {
      MutexLock lock(op_log_.mutex());
      UpdateCapacities(op_log_, membership_);
    }
    // Stops the task as soon as another thread waits for `task_mutex_`. The
    // count includes this thread.
    const auto unless_wanted = [this](uint64_t, uint64_t) {
      return task_mutex_.queued() == 1;
    };
    if (RepairReport report; rebuilder_.NeedsRebuild()) {
      rebuilder_.Fill(/*scrub=*/false, unless_wanted, &report)
          .PermitUncheckedError();
    } else if (reshaper_.HasWork()) {
      // Redundancy comes first, so repairs go on during a rebalance, and a
      // rebuild interrupts it.
      RebalanceLocked([this](uint64_t, uint64_t) {
        RepairDamage();
        upkeep_->Poll();
        return task_mutex_.queued() == 1 && !rebuilder_.NeedsRebuild();
      }).PermitUncheckedError();
    }
  }
}

void Maintenance::RepairDamage() {
  std::vector<GroupId> ids;
  {
    MutexLock lock(mutex_);
    ids.assign(damaged_.begin(), damaged_.end());
    damaged_.clear();
  }
  RepairReport report;
  if (ids.empty() || !rebuilder_.RepairAndRecord(ids, &report).ok()) return;
  if (const uint64_t chunks = report.ChunksWritten(); chunks > 0) {
    membership_.events().Add("repaired " + std::to_string(chunks) +
                             " chunks that reads found damaged or missing");
  }
}

Status Maintenance::Rebuild(const Progress& progress, RepairReport* report) {
  const FairMutex::Lock exclusive(task_mutex_);
  KVRAID_RETURN_IF_ERROR(rebuilder_.TakeBack());
  return rebuilder_.NeedsRebuild() || !rebuilder_.DamagedGroups().empty()
             ? rebuilder_.Fill(/*scrub=*/false, progress, report)
             : Status::OK();
}

Status Maintenance::Scrub(const Progress& progress, RepairReport* report,
                          bool resume) {
  const FairMutex::Lock exclusive(task_mutex_);
  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  KVRAID_RETURN_IF_ERROR(rebuilder_.RepairMetadata(report));
  if (resume) report->cursor = history_->Now().scrub_cursor;
  history_->SetScrub(std::nullopt, report->cursor);
  // The checkpoint that Fill() writes renews both copies of each label.
  Status status = rebuilder_.Fill(/*scrub=*/true, progress, report);
  if (status.ok()) {
    const History::Scrub scrub{UnixTime(), report->ChunksWritten(),
                               report->lost.size(), report->unreadable.size()};
    history_->SetScrub(scrub, 0);
    DiscardFreeSpace(membership_, /*everything=*/true);
    membership_.events().Add("a scrub has ended, and repaired " +
                             std::to_string(scrub.repaired_chunks) + " chunks");
  } else {
    // The next scrub starts from the beginning if this one failed, or found
    // groups that it could not repair, so that it meets those groups again.
    const bool sound = status.IsAborted() && report->lost.empty() &&
                       report->unreadable.empty();
    history_->SetScrub(std::nullopt, sound ? report->cursor : 0);
  }
  history_->Save();
  return status.ok() ? committer_.Sync() : status;
}

Status Maintenance::Replace(const std::string& old_device,
                            const std::string& new_device,
                            NewDeviceOptions options, const Progress& progress,
                            RepairReport* report) {
  const FairMutex::Lock exclusive(task_mutex_);
  return rebuilder_.Replace(old_device, new_device, options, progress, report);
}

Status Maintenance::Add(const Addition& addition) {
  const FairMutex::Lock exclusive(task_mutex_);
  KVRAID_RETURN_IF_ERROR(reshaper_.Add(addition));
  DiscardNewDevices(membership_);
  return Status::OK();
}

Status Maintenance::BeginRemoval(const std::string& device, uint64_t* id) {
  const FairMutex::Lock exclusive(task_mutex_);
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
    const FairMutex::Lock exclusive(task_mutex_);
    if (RepairReport report; rebuilder_.NeedsRebuild())
      KVRAID_RETURN_IF_ERROR(
          rebuilder_.Fill(/*scrub=*/false, progress, &report));
    bool gave_way = false;
    Status status = RebalanceLocked([&](uint64_t done, uint64_t total) {
      if (!progress(done, total)) return false;
      gave_way =
          done > 0 && (task_mutex_.queued() > 1 || rebuilder_.NeedsRebuild());
      return !gave_way;
    });
    if (!gave_way) return status;
  }
}

Status Maintenance::RebalanceLocked(const Progress& progress) {
  return activity_.Run("rebalance", progress, [this](const Progress& shown) {
    return reshaper_.Continue(shown);
  });
}

bool Maintenance::RebalanceForRoom() {
  {
    MutexLock lock(op_log_.mutex());
    const SlotSpace space = op_log_.Space();
    if (only_reads_ || space.RoomOnceSpread() <= space.Room()) return false;
  }
  uint64_t moved = 0;
  return !balancer_.IsExhausted() && balancer_.Step(&moved).ok() && moved > 0;
}

}  // namespace kvraid
