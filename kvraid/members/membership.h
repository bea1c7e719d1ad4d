#ifndef KVRAID_KVRAID_MEMBERS_MEMBERSHIP_H_
#define KVRAID_KVRAID_MEMBERS_MEMBERSHIP_H_

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "devices/write_fence.h"
#include "kvraid/members/discovery.h"
#include "kvraid/members/event_log.h"
#include "kvraid/members/member.h"
#include "kvraid/settings/options.h"

namespace kvraid {

struct MemberReport {
  uint64_t id = 0;
  std::string path;  // Empty if it is not known.
  MemberState state = MemberState::kInSync;
  bool present = false;
  std::string problem;
  ErrorCounts errors;
  DeviceCounters counters;
  uint64_t capacity = 0;
  MemberIntent intent = MemberIntent::kNone;

  bool whole() const { return present && state == MemberState::kInSync; }
  bool vacant() const { return state == MemberState::kVacant; }
  // Of a slot: whether it counts against the losses that the array can bear.
  bool lacking() const { return !whole() && !vacant(); }
};

// The members of an open array and their states, as the next label will have
// them. The array has failed when more than `parity` slots are not whole: a
// commit could then be missing with nothing to show for it. Thread-safe.
class Membership {
 public:
  // Hears of each generation of labels before it is written.
  using LabelHook = std::function<void(const Label&)>;

  Membership(FoundMembers found_members, const ArrayOptions& options,
             LabelHook before_labels = nullptr);

  uint64_t array_id() const { return array_id_; }
  const Geometry& geometry() const { return geometry_; }
  // It counts the vacant ones too, and so never goes down.
  int slots() const { return slots_; }
  const DeviceLimits& limits() const { return limits_; }
  const ArrayOptions& options() const { return options_; }
  // See ArrayOptions::TakeLive().
  void ChangeOptions(const ArrayOptions& options) {
    options_.TakeLive(options);
  }
  EventLog& events() { return events_; }

  // Null if the member at `index` is missing or faulted.
  std::shared_ptr<Member> At(int index) const;
  // The same by the member's id, which also yields its index.
  std::shared_ptr<Member> Find(uint64_t id, int* index) const;
  // Those of the members in use, spares too.
  std::vector<std::shared_ptr<Device>> Devices() const;
  // The same, with how many the array needs.
  Quorum CurrentQuorum() const;
  // The members, slots first and then spares.
  std::vector<MemberReport> Report() const;
  // Counts errors that the member `id` had before the array was opened.
  void AddErrors(uint64_t id, const ErrorCounts& errors);
  // Listed paths that are not used, each with the reason.
  std::vector<std::string> UnusedPaths() const;
  void ForgetUnusedPaths();
  // How many slots are not whole, vacant ones aside.
  int Lacking() const;

  // An error, which names the devices, once the array has failed.
  Status Health() const;
  // Has the array fail for a reason that is not its devices'.
  void Fail(const Status& reason);
  // Whether the array would go on if these slots were faulted.
  bool CanSpare(const std::vector<int>& slots) const;
  // Puts a device that is about to be written behind the roster's fence, if it
  // has one. A member's is there already.
  void Fence(Device& device) const;
  bool has_lease() const { return fence_ != nullptr; }
  // Whether writes are being held back until the lease is renewed or lost.
  bool AwaitsLease() const {
    return fence_ && !fence_->IsOpen() && Health().ok();
  }

  // Stops using `member`, if it is still the one at `index`.
  void Fault(int index, const Member& member, const Status& reason);

  // Puts a device in a slot: the member itself, back again, or with a new `id`
  // its replacement.
  void Install(int index, uint64_t id, ProbedDevice probed, MemberState state);
  // Moves the spare at the index `spare` into `slot`.
  void InstallSpare(int slot, int spare);
  // Ends a rebuild, unless `member` has been faulted since it began.
  void MarkInSync(int index, const Member& member);

  // These change who the members are. With Install() and InstallSpare(), they
  // are for one caller at a time, as they renumber the spares.
  void AddSpare(uint64_t id, ProbedDevice probed, MemberIntent intent);
  void SetIntent(int index, MemberIntent intent);
  // Gives the spare at `index` a slot of its own: a vacant one, or a new one.
  void Promote(int index);
  // Takes out a spare, or a member whose slot holds nothing.
  void RemoveMember(int index);
  // Takes note of members that have been enlarged, and says if there were any.
  bool UpdateSizes();

  Label label() const;
  bool label_outdated() const;
  // True once, if a member in sync was found without the newest label.
  bool TakeDisagreement();
  // Begins a generation of labels. Members that will not get it become stale.
  // A failed array gets none, as it would not open again when its devices
  // return.
  Status NextLabel(uint32_t epoch, JournalRoot root, bool clean, Label* next);
  // That generation is durable on every member in use.
  void Settle(uint64_t generation);

 private:
  struct Entry {
    std::string path;
    std::shared_ptr<Member> member;  // Null if it is missing or faulted.
    bool present = false;
    std::string problem;
    ErrorCounts errors;  // From before `member` came into use.
  };

  Entry EntryFor(ProbedDevice probed) const;
  bool IsLacking(int slot) const REQUIRES(mutex_);
  void Erase(int index) REQUIRES(mutex_);
  std::string NameOf(int index) const REQUIRES(mutex_);
  void SetState(int index, MemberState state) REQUIRES(mutex_);
  void CheckForFailure() REQUIRES(mutex_);

  const uint64_t array_id_;
  const Geometry geometry_;
  std::atomic<int> slots_;  // Changed under the mutex.
  const DeviceLimits limits_;
  ArrayOptions options_;
  const LabelHook before_labels_;
  const std::shared_ptr<const WriteFence> fence_;
  EventLog events_;

  mutable Mutex mutex_;
  Label label_ GUARDED_BY(mutex_);
  bool label_outdated_ GUARDED_BY(mutex_) = false;
  bool labels_disagree_ GUARDED_BY(mutex_) = false;
  std::vector<Entry> entries_ GUARDED_BY(mutex_);
  std::vector<std::string> unused_paths_ GUARDED_BY(mutex_);
  Status failure_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_MEMBERSHIP_H_
