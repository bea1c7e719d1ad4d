#include "kvraid/members/member_batch.h"

#include <algorithm>
#include <set>
#include <utility>

namespace kvraid {

const Command* Round::Add(int index, Request request) {
  return Add(index, membership_.At(index), std::move(request));
}

const Command* Round::Add(int index, std::shared_ptr<Member> member,
                          Request request) {
  if (!member) return nullptr;
  const Command& command = batch_.Add(member->device(), std::move(request));
  issued_.push_back({index, std::move(member), &command});
  return &command;
}

void Round::WaitBriefly() {
  const bool done =
      batch_.Wait(Clock::now() + *membership_.options().slow_read);
  const std::vector<const Issued*> laggards = Laggards();
  if (!done) NoteLate(laggards, /*overdue=*/false);
}

Status Round::Wait(const std::function<bool()>& enough) {
  // When more members lag than the array can spare, the machine is at fault, or
  // they share a bus. Only after this many timeouts does the array give up.
  constexpr int kTimeoutsToFail = 12;
  const ArrayOptions& options = membership_.options();
  const std::chrono::milliseconds period =
      enough ? *options.slow_read
             : std::min<std::chrono::milliseconds>(*options.io_timeout / 4,
                                                   std::chrono::seconds(1));
  size_t lagging = 0;
  // It counts periods, so that time for which the process was paused is not
  // held against the devices.
  std::chrono::milliseconds since_progress{0};
  for (;;) {
    batch_.Wait(Clock::now() + period);
    const std::vector<const Issued*> laggards = Laggards();
    if (laggards.empty() || (enough && enough())) break;
    if (membership_.AwaitsLease()) continue;
    since_progress += period;
    if (std::exchange(lagging, laggards.size()) != laggards.size())
      since_progress = {};
    NoteLate(laggards, since_progress >= *options.io_timeout);
    if (since_progress < kTimeoutsToFail * *options.io_timeout) continue;
    for (const Issued* laggard : laggards) {
      membership_.Fault(laggard->index, *laggard->member,
                        Status::TimedOut("no answer"));
    }
  }
  return membership_.Health();
}

std::vector<const Round::Issued*> Round::Laggards() {
  std::vector<const Issued*> laggards;
  for (Issued& issued : issued_) {
    if (issued.observed) continue;
    const Command& command = *issued.command;
    if (!command.done()) {
      if (membership_.At(issued.index) == issued.member &&
          std::ranges::count(laggards, issued.index, &Issued::index) == 0) {
        laggards.push_back(&issued);
      }
      continue;
    }
    issued.observed = true;
    if (const Status failure = issued.member->Observe(command); !failure.ok()) {
      membership_.Fault(issued.index, *issued.member, failure);
    } else if (in_time_ && command.status.ok() &&
               (command.op == Request::Op::kStore ||
                command.op == Request::Op::kRetrieve)) {
      issued.member->NoteTimely();
    }
  }
  return laggards;
}

void Round::NoteLate(const std::vector<const Issued*>& laggards, bool overdue) {
  in_time_ = false;
  std::vector<int> slots;
  slots.reserve(laggards.size());
  for (const Issued* laggard : laggards) slots.push_back(laggard->index);
  if (!membership_.CanSpare(slots)) return;
  for (const Issued* laggard : laggards) {
    if (laggard->member->NoteLate(*membership_.options().io_timeout) ||
        overdue) {
      membership_.Fault(laggard->index, *laggard->member,
                        Status::TimedOut("hung, or far slower than the rest"));
    }
  }
}

namespace {

// Overwrites the older copy on each member in use, or on those in sync alone. A
// new device comes first. Otherwise a crash could leave the others naming a
// member that has nothing to be recognised by.
Status WriteOneCopy(Membership& membership, Label label, bool in_sync_only) {
  std::set<uint64_t> sent;
  for (const bool only_new : {true, false}) {
    Round round(membership);
    for (const MemberRecord& record : label.members) {
      // The members may have changed since the label was made.
      int index = 0;
      const std::shared_ptr<Member> member = membership.Find(record.id, &index);
      if (!member || (in_sync_only && record.state != MemberState::kInSync) ||
          (only_new && member->has_label()) || !sent.insert(record.id).second)
        continue;
      label.member_id = record.id;
      round.Add(index, member,
                {.op = Request::Op::kStore,
                 .key = std::string(kLabelKeys[member->TakeLabelCopy()]),
                 .value = Buffer::CopyOf(label.Encode()),
                 .durable = true});
    }
    KVRAID_RETURN_IF_ERROR(round.Wait());
  }
  return Status::OK();
}

}  // namespace

Status WriteLabels(Membership& membership, uint32_t epoch, JournalRoot root,
                   bool clean) {
  // The newest label may be on one device alone, left by a crash. It goes to
  // the others before it is built on. Otherwise repeated crashes could take
  // that device so far ahead that its label beats work done while it is away.
  if (membership.TakeDisagreement()) {
    const Label found = membership.label();
    KVRAID_RETURN_IF_ERROR(membership.Health());
    KVRAID_RETURN_IF_ERROR(
        WriteOneCopy(membership, found, /*in_sync_only=*/true));
  }
  for (size_t copies = 0; copies < kLabelKeys.size();) {
    Label label;
    KVRAID_RETURN_IF_ERROR(membership.NextLabel(epoch, root, clean, &label));
    KVRAID_RETURN_IF_ERROR(
        WriteOneCopy(membership, label, /*in_sync_only=*/false));
    membership.Settle(label.generation);
    // It starts again if a member is faulted on the way.
    copies = membership.label_outdated() ? 0 : copies + 1;
  }
  return Status::OK();
}

void EraseLabels(const Membership& membership,
                 const std::shared_ptr<Device>& device) {
  const Deadline deadline = Clock::now() + *membership.options().io_timeout;
  Batch deletes;
  for (const std::string_view key : kLabelKeys)
    deletes.Delete(device, std::string(key));
  Batch flush;
  flush.Flush(device);
  if (deletes.Wait(deadline)) flush.Wait(deadline);
}

Status FlushMembers(Membership& membership) {
  Round round(membership);
  for (int slot = 0; slot < membership.slots(); ++slot) {
    round.Add(slot, {.op = Request::Op::kFlush});
  }
  return round.Wait();
}

}  // namespace kvraid
