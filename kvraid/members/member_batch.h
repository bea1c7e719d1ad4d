#ifndef KVRAID_KVRAID_MEMBERS_MEMBER_BATCH_H_
#define KVRAID_KVRAID_MEMBERS_MEMBER_BATCH_H_

#include <functional>
#include <memory>
#include <vector>

#include "devices/batch.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// A batch of commands to members, watched: a member that fails a write, keeps
// failing reads or lags behind the others is faulted, and not waited for. The
// array stays within its devices' capacity, so NoSpace is a failure like any
// other.
class MemberBatch {
 public:
  explicit MemberBatch(Membership& membership) : membership_(membership) {}

  // Null if the member is missing or faulted.
  const Command* Add(int index, Request request);
  const Command* Add(int index, std::shared_ptr<Member> member,
                     Request request);

  // Waits for as long as a read should take. Members that have not answered by
  // then are noted as late.
  void WaitBriefly();

  // Waits until each command is done or its member is faulted, or until
  // `enough` says so. Returns an error if the array has failed.
  Status Wait(const std::function<bool()>& enough = nullptr);

 private:
  struct Issued {
    int index;
    std::shared_ptr<Member> member;
    const Command* command;
    bool observed = false;
  };

  // Takes in what has finished, and returns a command of each member that is
  // still awaited.
  std::vector<const Issued*> Laggards();
  // Faults those that have been late for too long, if the array can spare them.
  void OnLate(const std::vector<const Issued*>& laggards, bool overdue);

  Membership& membership_;
  Batch batch_;
  std::vector<Issued> issued_;
  bool in_time_ = true;
};

// Makes what the slots have stored durable.
Status FlushMembers(Membership& membership);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_MEMBER_BATCH_H_
