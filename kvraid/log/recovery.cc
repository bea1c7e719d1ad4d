#include "kvraid/log/recovery.h"

#include <algorithm>
#include <utility>

#include "kvraid/log/staging.h"
#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

// Returns true if the labels prove that no entry follows their checkpoint. A
// clean label on one member alone does not, since that device may have lost its
// later labels too.
bool WasClosed(const Membership& membership) {
  return membership.label().clean &&
         std::ranges::count_if(membership.Report(), &MemberReport::whole) > 1;
}

// Decides whether the log may be taken to end where the journal's replay did.
// The cases are explained in recovery.h.
Status JudgeEnd(const JournalEnd& end, Membership& membership, Losses* losses) {
  using Kind = JournalEnd::Kind;
  if (end.kind == Kind::kEnd || WasClosed(membership)) return Status::OK();
  if (end.kind == Kind::kCutShort) {
    membership.events().Add("recovery: a commit was cut short, and is dropped");
    return Status::OK();
  }
  const std::string at_stake =
      end.kind == Kind::kGap
          ? "every commit from there on, with their synced writes"
          : "the last commit, which a crash may have cut short, or which may "
            "hold synced writes";
  if (losses == nullptr) {
    return WithContext(
        "the array's journal cannot be read to its end (`kvraid assemble "
        "--accept-loss` gives up " +
            at_stake + ")",
        end.reason);
  }
  losses->push_back(MessageOf(end.reason) + "; so " + at_stake);
  return Status::OK();
}

// Applies the journal's entries to a catalog. The journal begins with the parts
// of a checkpoint, interleaved with entries of later ops. Those ops are held
// back until the checkpoint is complete.
class Replayer {
 public:
  explicit Replayer(RecoveredLog& log) : log_(log), empty_(log.catalog) {}

  bool has_checkpoint() const { return has_checkpoint_; }

  Status Apply(const JournalEntry& entry) {
    using Kind = JournalEntry::Kind;
    log_.durable = std::max(log_.durable, entry.lsn);
    switch (entry.kind) {
      case Kind::kOps:
        if (has_checkpoint_) return log_.catalog.ApplyAll(entry.ops);
        later_ops_.append(entry.ops);
        return Status::OK();
      case Kind::kWholeCheckpoint:
        log_.catalog = empty_;
        has_checkpoint_ = true;
        return log_.catalog.ApplyAll(entry.ops);
      case Kind::kCheckpointPart:
      case Kind::kCheckpointEnd:
        // A later checkpoint, which never became the root, says nothing new.
        if (has_checkpoint_) return Status::OK();
        KVRAID_RETURN_IF_ERROR(log_.catalog.ApplyAll(entry.ops));
        has_checkpoint_ = entry.kind == Kind::kCheckpointEnd;
        return has_checkpoint_
                   ? log_.catalog.ApplyAll(std::exchange(later_ops_, {}))
                   : Status::OK();
    }
    return Status::Corruption(
        "the array's journal has an entry of no known kind");
  }

 private:
  RecoveredLog& log_;
  const Catalog empty_;
  bool has_checkpoint_ = false;
  std::string later_ops_;
};

}  // namespace

Status RecoverLog(Membership& membership, Journal& journal,
                  const std::string& staging_path, Losses* losses,
                  RecoveredLog* log) {
  const JournalRoot root = membership.label().root;
  // A new array has no journal yet.
  if (root.epoch == 0) return Status::OK();
  Replayer replayer(*log);
  JournalEnd end;
  KVRAID_RETURN_IF_ERROR(journal.Replay(
      root, [&](const JournalEntry& entry) { return replayer.Apply(entry); },
      &end));
  if (!replayer.has_checkpoint())
    return WithContext("the array's catalog cannot be read", end.reason);

  Staging::Cursor staged{log->durable};
  KVRAID_RETURN_IF_ERROR(Staging::Replay(
      staging_path, {membership.array_id(), root.epoch}, &staged,
      [log](std::string_view op) { return log->catalog.ApplyAll(op); }));
  log->head = staged.lsn;
  if (log->head > log->durable) {
    membership.events().Add(
        "recovery: " + FormatSize(log->head - log->durable) +
        " of writes were found in staging");
  }
  // If staging had every op, it does not matter what the journal has lost.
  if (!staged.at_head)
    KVRAID_RETURN_IF_ERROR(JudgeEnd(end, membership, losses));
  return log->catalog.FinishRecovery();
}

}  // namespace kvraid
