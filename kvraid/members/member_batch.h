// A batch of parallel commands to an array's members, which also watches their
// health. A member that fails a write, keeps failing reads or lags behind the
// others is faulted, and is no longer waited for. So a wait can succeed
// although some commands have failed or are unfinished. The array stays within
// its devices' capacity, so NoSpace is a failure like any other.

#ifndef KVRAID_KVRAID_MEMBERS_MEMBER_BATCH_H_
#define KVRAID_KVRAID_MEMBERS_MEMBER_BATCH_H_

#include <functional>
#include <memory>
#include <vector>

#include "devices/batch.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// Not thread-safe.
class MemberBatch {
 public:
  explicit MemberBatch(Membership& membership) : membership_(membership) {}

  // Adds a command for the member at `index`, and returns it. The command lives
  // as long as the batch. Returns null if the member is missing or faulted.
  const Command* Add(int index, Request request);
  // Adds a command for a `member` that the caller has already looked up.
  const Command* Add(int index, std::shared_ptr<Member> member,
                     Request request);

  // Waits for at most the option `slow_read`. Members that have not answered by
  // then are recorded as late.
  void WaitBriefly();

  // Waits until each command is done or its member is faulted, or until
  // `enough`, which is polled, returns true. Returns an error only if the array
  // has failed.
  Status Wait(const std::function<bool()>& enough = nullptr);

 private:
  struct Issued {
    int index;
    std::shared_ptr<Member> member;
    const Command* command;
    bool observed = false;
  };

  // Processes the commands that have finished, which may fault their members.
  // Returns one unfinished command of each member that is still awaited.
  std::vector<const Issued*> Laggards();
  // Records the `laggards` as late, and faults those that have been late for
  // too long, or with `overdue` all of them. It does neither unless the array
  // can spare them all.
  void OnLate(const std::vector<const Issued*>& laggards, bool overdue);

  Membership& membership_;
  Batch batch_;
  std::vector<Issued> issued_;
  bool in_time_ = true;  // False once some command has been late.
};

// Flushes the member in every slot, which makes its finished stores and deletes
// durable. Returns an error if the array has failed.
Status FlushMembers(Membership& membership);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_MEMBER_BATCH_H_
