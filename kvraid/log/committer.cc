#include "kvraid/log/committer.h"

#include <unistd.h>

#include <algorithm>
#include <utility>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "kvraid/members/label_writer.h"
#include "kvraid/members/member_batch.h"

namespace kvraid {
namespace {

using CommitKind = OpLog::CommitKind;

// Threads that write groups. One encodes while the other waits for the devices.
constexpr int kGroupWriters = 2;
// Devices that prefer large values are remote, and need many writes in flight.
constexpr int kGroupWritersForFarDevices = 12;
constexpr size_t kDeletesPerBatch = 512;
constexpr size_t kCheckpointPartSize = 2 << 20;
// A checkpoint starts in the background when the journal reaches this share of
// its limit. Commits wait for the checkpoint only at 100%.
constexpr int kCheckpointPercent = 75;

}  // namespace

Committer::Committer(OpLog& op_log, const GroupStore& store,
                     std::string staging_path)
    : op_log_(op_log),
      store_(store),
      membership_(store.membership()),
      staging_path_(std::move(staging_path)),
      journal_(store),
      root_(membership_.label().root) {}

Committer::~Committer() { StopThreads(); }

void Committer::StopThreads() {
  op_log_.Stop();
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    checkpoint_due_.Signal();
  }
  for (std::thread& thread : std::exchange(threads_, {})) thread.join();
}

Status Committer::Recover(Losses* losses) {
  RecoveredLog log{Catalog(store_.codec(), membership_.slots())};
  KVRAID_RETURN_IF_ERROR(
      RecoverLog(membership_, journal_, staging_path_, losses, &log));
  op_log_.Adopt(std::move(log));
  MutexLock lock(repair_mutex_);
  missing_chunks_ = journal_.TakeMissingChunks();
  return Status::OK();
}

void Committer::Start() {
  const int writers = store_.codec().limits().preferred_value_size > 0
                          ? kGroupWritersForFarDevices
                          : kGroupWriters;
  threads_.reserve(3 + writers);
  threads_.push_back(StartThread("kvraid-delete", [this] { DeleteGroups(); }));
  threads_.push_back(
      StartThread("kvraid-catalog", [this] { WriteCheckpoints(); }));
  threads_.push_back(StartThread("kvraid-commit", [this] { PerformTasks(); }));
  for (int i = 0; i < writers; ++i) {
    threads_.push_back(StartThread("kvraid-write", [this] { WriteGroups(); }));
  }
}

void Committer::WriteGroups() {
  YieldToApplication();
  for (;;) {
    const std::vector<OpLog::Unstored*> groups = op_log_.TakeGroupsToWrite();
    if (groups.empty()) return;
    op_log_.PrepareStaging();
    const Status status = CatchShortage("writing groups", [&] {
      std::vector<GroupImage> images;
      images.reserve(groups.size());
      for (const OpLog::Unstored* sealed : groups) {
        images.push_back(
            store_.codec().Encode(sealed->group, sealed->buffer.owner,
                                  sealed->buffer.Chunks(sealed->group)));
      }
      return store_.Write(images);
    });
    if (status.ok()) {
      op_log_.MarkWritten(groups);
    } else {
      op_log_.Fail(status);
    }
  }
}

void Committer::DeleteGroups() {
  for (;;) {
    const std::vector<Group> groups = op_log_.TakeGroupsToDelete();
    if (groups.empty()) return;
    const Status status =
        CatchShortage("deleting groups", [&] { return store_.Delete(groups); });
    if (!status.ok()) return op_log_.Fail(status);
    op_log_.MarkDeleted(groups);
  }
}

void Committer::WriteCheckpoints() {
  for (;;) {
    {
      MutexLock lock(mutex_);
      while (!stopping_ && !std::exchange(wants_checkpoint_, false))
        checkpoint_due_.Wait(mutex_);
      if (stopping_) return;
    }
    // A failure is recorded in the op log.
    CheckpointAt(kCheckpointPercent).PermitUncheckedError();
  }
}

void Committer::PerformTasks() {
  for (;;) {
    Status status;
    switch (op_log_.AwaitTask(*membership_.options().commit_interval)) {
      case OpLog::Task::kStop:
        return;
      case OpLog::Task::kActivate:
        status = CatchShortage("making the array ready for writing",
                               [this] { return BeginEpoch(); });
        break;
      case OpLog::Task::kCommit:
        status = Commit(CommitKind::kFull);
        break;
      case OpLog::Task::kRelievePressure:
        status = Commit(CommitKind::kPartial);
        break;
    }
    if (!status.ok()) op_log_.Fail(status);
  }
}

Status Committer::Activate() {
  MutexLock lock(op_log_.mutex());
  return op_log_.AwaitLogSpace();
}

Status Committer::RepairJournal() {
  MutexLock lock(repair_mutex_);
  return store_.Write(std::exchange(missing_chunks_, {}), /*durable=*/true);
}

Status Committer::BeginEpoch() {
  KVRAID_RETURN_IF_ERROR(RepairJournal());
  // The new epoch is in the labels before any chunk's key has it, so that no
  // crash can lead to a key being used twice.
  const Label found = membership_.label();
  epoch_ = found.epoch + 1;
  KVRAID_RETURN_IF_ERROR(WriteLabels(membership_, epoch_, root_));

  // Orphans may be on any slot after a crash, and otherwise only on members
  // that missed deletes.
  std::vector<int> unswept;
  for (int slot = 0; slot < membership_.slots(); ++slot) {
    if (!found.clean || found.members[slot].state != MemberState::kInSync) {
      unswept.push_back(slot);
    }
  }
  // Until the new checkpoint is the root, a later recovery may arrive at a
  // different catalog, so this catalog's orphans must stay. But no recovery
  // needs the chunks of an epoch that was cut short before it got a root.
  if (found.epoch != root_.epoch) {
    KVRAID_RETURN_IF_ERROR(Sweep(unswept, OrphanFinder(root_), Status::OK));
  }

  op_log_.StartEpoch(epoch_);
  journal_.StartEpoch(epoch_);
  KVRAID_RETURN_IF_ERROR(CheckpointAt(0));
  if (!unswept.empty())
    KVRAID_RETURN_IF_ERROR(
        Sweep(unswept, OrphanFinder(root_, op_log_), Status::OK));

  Lsn head = 0;
  {
    MutexLock lock(op_log_.mutex());
    head = op_log_.head();
  }
  std::unique_ptr<Staging> staging;
  KVRAID_RETURN_IF_ERROR(
      Staging::Create(staging_path_, {membership_.array_id(), epoch_},
                      op_log_.budget().staging_size(), head, &staging));
  op_log_.Activate(std::move(staging));
  return Status::OK();
}

Status Committer::Sync() {
  KVRAID_RETURN_IF_ERROR(op_log_.owner().Check());
  Lsn head = 0;
  {
    MutexLock lock(op_log_.mutex());
    head = op_log_.head();
    if (head == op_log_.committed()) return op_log_.failure();
  }
  return Commit(CommitKind::kQuick, head);
}

Status Committer::Settle() {
  KVRAID_RETURN_IF_ERROR(Commit(CommitKind::kFull));
  return op_log_.AwaitDeletions();
}

Status Committer::Checkpoint() {
  if (MutexLock lock(op_log_.mutex()); !op_log_.active())
    return op_log_.failure();
  KVRAID_RETURN_IF_ERROR(CheckpointAt(0));
  return op_log_.AwaitDeletions();
}

Status Committer::Commit(CommitKind kind, Lsn enough) {
  if (MutexLock lock(op_log_.mutex()); !op_log_.active())
    return op_log_.failure();
  if (JournalReaches(kCheckpointPercent)) {
    if (JournalReaches(100)) KVRAID_RETURN_IF_ERROR(CheckpointAt(100));
    MutexLock lock(mutex_);
    wants_checkpoint_ = true;
    checkpoint_due_.Signal();
  }
  return WithJournalLock(/*urgent=*/kind != CommitKind::kQuick, enough, [&] {
    OpLog::CommitRange range;
    return WriteCommit(kind, &range);
  });
}

Status Committer::WithJournalLock(bool urgent, Lsn enough,
                                  const std::function<Status()>& work) {
  {
    MutexLock lock(mutex_);
    waiting_urgently_ += urgent ? 1 : 0;
    while (durable_ < enough &&
           (committing_ || (!urgent && waiting_urgently_ > 0)))
      journal_unlocked_.Wait(mutex_);
    waiting_urgently_ -= urgent ? 1 : 0;
    if (durable_ >= enough) return Status::OK();
    committing_ = true;
  }
  Status status = CatchShortage("a commit", work);
  if (!status.ok()) op_log_.Fail(status);
  MutexLock lock(mutex_);
  committing_ = false;
  journal_unlocked_.SignalAll();
  return status;
}

Status Committer::WriteCommit(CommitKind kind, OpLog::CommitRange* range) {
  KVRAID_RETURN_IF_ERROR(op_log_.BeginCommit(kind, range));
  if (!range->groups.empty()) KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));
  // No commit may count on a member that the labels wrongly call in sync.
  KVRAID_RETURN_IF_ERROR(RecordFaults());

  // An epoch's journal begins with its first checkpoint, which covers the ops
  // before it. So until then there is no entry to write.
  if (root_.epoch == epoch_) {
    if (const std::string ops = op_log_.OpsOf(*range, epoch_);
        !ops.empty() || last_entry_ == LastEntry::kSeen) {
      KVRAID_RETURN_IF_ERROR(
          journal_.Append({JournalEntry::Kind::kOps, range->to, ops}));
      footprint_ = journal_.footprint();
      last_entry_ = ops.empty() ? LastEntry::kConfirmed : LastEntry::kNew;
      KVRAID_RETURN_IF_ERROR(RecordFaults());
    }
  }
  op_log_.MarkCommitted(*range, epoch_);
  MutexLock lock(mutex_);
  durable_ = range->to;
  return Status::OK();
}

bool Committer::JournalReaches(int percent) const {
  const uint64_t at_root = root_footprint_;
  MutexLock lock(op_log_.mutex());
  return (footprint_ - at_root) * 100 >=
         op_log_.budget().JournalLimit(op_log_.catalog()) * percent;
}

Status Committer::ChooseJournalSlots() {
  SlotSet slots;
  {
    MutexLock lock(op_log_.mutex());
    slots = op_log_.Space().SlotsForJournal();
  }
  if (slots == journal_.next().slots) return Status::OK();
  journal_.UseSlots(slots);
  // Nothing reads an epoch's journal before its first checkpoint is the root.
  if (root_.epoch != epoch_) return Status::OK();
  root_.switch_at = journal_.next().sequence;
  root_.later_slots = slots;
  return WriteLabels(membership_, epoch_, root_);
}

Status Committer::CheckpointAt(int percent) {
  using Kind = JournalEntry::Kind;
  MutexLock one_at_a_time(checkpoint_mutex_);
  if (!JournalReaches(percent)) return Status::OK();
  OpLog::CommitRange range;
  JournalRoot root;
  uint64_t footprint = 0;
  KVRAID_RETURN_IF_ERROR(WithJournalLock(/*urgent=*/true, UINT64_MAX, [&] {
    KVRAID_RETURN_IF_ERROR(WriteCommit(CommitKind::kCheckpoint, &range));
    KVRAID_RETURN_IF_ERROR(ChooseJournalSlots());
    root = journal_.next();
    footprint = journal_.footprint();
    return Status::OK();
  }));

  std::vector<Group> trimmed;
  const auto write_part = [&](std::string_view ops, bool last) {
    return WithJournalLock(/*urgent=*/true, UINT64_MAX, [&] {
      // After a failed append the journal must not go on.
      KVRAID_RETURN_IF_ERROR(op_log_.Failure());
      KVRAID_RETURN_IF_ERROR(
          journal_.Append({last ? Kind::kCheckpointEnd : Kind::kCheckpointPart,
                           range.to, ops}));
      if (!last) return RecordFaults();
      KVRAID_RETURN_IF_ERROR(WriteLabels(membership_, epoch_, root));
      root_ = root;
      root_footprint_ = footprint;
      // The labels prove that this entry was complete.
      last_entry_ = LastEntry::kConfirmed;
      trimmed = journal_.TrimTo(root);
      return Status::OK();
    });
  };
  Status status = CatchShortage("a checkpoint", [&] {
    KVRAID_RETURN_IF_ERROR(
        range.catalog->Checkpoint(kCheckpointPartSize, write_part));
    for (std::span<const Group> rest = trimmed; !rest.empty();) {
      const auto some = rest.first(std::min(rest.size(), kDeletesPerBatch));
      KVRAID_RETURN_IF_ERROR(store_.Delete(some));
      rest = rest.subspan(some.size());
    }
    return Status::OK();
  });
  if (!status.ok()) op_log_.Fail(status);
  return status;
}

Status Committer::ConfirmLastEntry() {
  LastEntry state = LastEntry::kNew;
  if (last_entry_.compare_exchange_strong(state, LastEntry::kSeen) ||
      state == LastEntry::kConfirmed) {
    return Status::OK();
  }
  // The commit that is due for any newer ops will confirm the entry anyway.
  if (MutexLock lock(op_log_.mutex()); op_log_.head() > op_log_.committed())
    return Status::OK();
  return Commit(CommitKind::kQuick);
}

Status Committer::RecordFaults() {
  return membership_.label_outdated() ? WriteLabels(membership_, epoch_, root_)
                                      : membership_.Health();
}

Status Committer::SweepOrphans(const std::vector<int>& slots) {
  // A group leaves the catalog before its release is durable, and then looks
  // like an orphan. Settle() makes the release durable before the delete.
  return Sweep(slots, OrphanFinder(membership_.label().root, op_log_),
               [this] { return Settle(); });
}

Status Committer::SweepOrphans(int slot,
                               const std::shared_ptr<Device>& device) {
  std::vector<std::string> orphans;
  KVRAID_RETURN_IF_ERROR(OrphanFinder(membership_.label().root, op_log_)
                             .List(slot, *device, &orphans));
  KVRAID_RETURN_IF_ERROR(Settle());
  for (size_t done = 0; done < orphans.size();) {
    Batch deletes;
    do {
      deletes.Delete(device, orphans[done++]);
    } while (done < orphans.size() && done % kDeletesPerBatch != 0);
    if (!deletes.Wait(Clock::now() + *membership_.options().io_timeout)) {
      return Status::TimedOut("no answer");
    }
    KVRAID_RETURN_IF_ERROR(deletes.Run());
  }
  return Status::OK();
}

Status Committer::Sweep(const std::vector<int>& slots,
                        const OrphanFinder& finder,
                        const std::function<Status()>& before_deleting) {
  size_t swept = 0;
  for (const int slot : slots) {
    const std::shared_ptr<Member> member = membership_.At(slot);
    if (!member) continue;
    std::vector<std::string> orphans;
    const Status listed = finder.List(slot, *member->device(), &orphans);
    if (!listed.ok()) membership_.Fault(slot, *member, listed);
    if (!orphans.empty()) KVRAID_RETURN_IF_ERROR(before_deleting());
    swept += orphans.size();
    while (!orphans.empty()) {
      MemberBatch batch(membership_);
      for (size_t i = 0; i < kDeletesPerBatch && !orphans.empty(); ++i) {
        batch.Add(slot, {.op = Request::Op::kDelete,
                         .key = std::move(orphans.back())});
        orphans.pop_back();
      }
      KVRAID_RETURN_IF_ERROR(batch.Wait());
    }
  }
  if (swept > 0) {
    membership_.events().Add("deleted " + std::to_string(swept) +
                             " chunks that nothing refers to");
  }
  return membership_.Health();
}

Status Committer::Close() {
  if (MutexLock lock(op_log_.mutex()); !op_log_.active()) return Status::OK();
  KVRAID_RETURN_IF_ERROR(Checkpoint());
  StopThreads();
  // The deletions are durable before a label says that nothing is left over.
  KVRAID_RETURN_IF_ERROR(FlushMembers(membership_));
  KVRAID_RETURN_IF_ERROR(
      WriteLabels(membership_, epoch_, root_, /*clean=*/true));
  unlink(staging_path_.c_str());
  return Status::OK();
}

}  // namespace kvraid
