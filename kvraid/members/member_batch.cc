#include "kvraid/members/member_batch.h"

#include <algorithm>
#include <set>
#include <utility>

namespace kvraid {

const Command* MemberBatch::Add(int index, Request request) {
  return Add(index, membership_.At(index), std::move(request));
}

const Command* MemberBatch::Add(int index, std::shared_ptr<Member> member,
                                Request request) {
  if (!member) return nullptr;
  const Command& command = batch_.Add(member->device(), std::move(request));
  issued_.push_back({index, std::move(member), &command});
  return &command;
}

void MemberBatch::WaitBriefly() {
  const bool done =
      batch_.Wait(Clock::now() + *membership_.options().slow_read);
  const std::vector<const Issued*> laggards = Laggards();
  if (!done) OnLate(laggards, /*overdue=*/false);
}

Status MemberBatch::Wait(const std::function<bool()>& enough) {
  // When more members lag than the array can spare, the likely cause is the
  // machine, or a bus that they share. They are then faulted, which fails the
  // array, only after this many times `io_timeout`.
  constexpr int kTimeoutsToFail = 12;
  const ArrayOptions& options = membership_.options();
  const std::chrono::milliseconds period =
      enough ? *options.slow_read
             : std::min<std::chrono::milliseconds>(*options.io_timeout / 4,
                                                   std::chrono::seconds(1));
  size_t lagging = 0;
  // This adds up periods instead of reading the clock, so that time for which
  // the process was paused is not held against the devices.
  std::chrono::milliseconds since_progress{0};
  for (;;) {
    batch_.Wait(Clock::now() + period);
    const std::vector<const Issued*> laggards = Laggards();
    if (laggards.empty() || (enough && enough())) break;
    // Writes that wait at the fence are not the devices' fault.
    if (membership_.AwaitsLease()) continue;
    since_progress += period;
    if (std::exchange(lagging, laggards.size()) != laggards.size())
      since_progress = {};
    OnLate(laggards, since_progress >= *options.io_timeout);
    if (since_progress < kTimeoutsToFail * *options.io_timeout) continue;
    for (const Issued* laggard : laggards) {
      membership_.Fault(laggard->index, *laggard->member,
                        Status::TimedOut("no answer"));
    }
  }
  return membership_.Health();
}

std::vector<const MemberBatch::Issued*> MemberBatch::Laggards() {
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
      issued.member->OnTimely();
    }
  }
  return laggards;
}

void MemberBatch::OnLate(const std::vector<const Issued*>& laggards,
                         bool overdue) {
  in_time_ = false;
  std::vector<int> slots;
  slots.reserve(laggards.size());
  for (const Issued* laggard : laggards) slots.push_back(laggard->index);
  if (!membership_.CanSpare(slots)) return;
  for (const Issued* laggard : laggards) {
    if (laggard->member->OnLate(*membership_.options().io_timeout) || overdue) {
      membership_.Fault(laggard->index, *laggard->member,
                        Status::TimedOut("hung, or far slower than the rest"));
    }
  }
}

Status FlushMembers(Membership& membership) {
  MemberBatch batch(membership);
  for (int slot = 0; slot < membership.slots(); ++slot) {
    batch.Add(slot, {.op = Request::Op::kFlush});
  }
  return batch.Wait();
}

}  // namespace kvraid
