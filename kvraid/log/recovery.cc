#include "kvraid/log/recovery.h"

#include <algorithm>

#include "kvraid/log/staging.h"
#include "kvraid/settings_text.h"

namespace kvraid {
namespace {

// A label that says "closed" proves that no entry follows its root, unless the
// one device that is left has lost its later labels too.
bool WasClosed(const Membership& membership) {
  return membership.label().clean &&
         std::ranges::count_if(membership.Report(), &MemberReport::whole) > 1;
}

// Decides whether the log may be taken to end where the journal's replay did.
//
// A commit returns only when its entry is on every member in sync. So if one of
// those surely lacks its chunk, nothing was promised. Without that proof, a
// write that a power cut tore looks just like a synced one that was damaged
// later, and only the absent devices can tell which it is.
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

}  // namespace

Status RecoverLog(Membership& membership, Journal& journal,
                  const std::string& staging_path, Losses* losses,
                  RecoveredLog* log) {
  const JournalRoot root = membership.label().root;
  if (root.epoch == 0) return Status::OK();
  const Catalog empty = log->catalog;
  const auto apply_entry = [&](const JournalEntry& entry) {
    if (entry.checkpoint) log->catalog = empty;
    log->durable = entry.lsn;
    return log->catalog.ApplyAll(entry.ops);
  };
  JournalEnd end;
  KVRAID_RETURN_IF_ERROR(journal.Replay(root, apply_entry, &end));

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
