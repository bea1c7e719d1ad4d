// The members of an open array and their states, as the next label will record
// them. Changes are made in memory, and WriteLabels() makes them durable.
//
// A member is named by its index: the slots come first, and then the spares. A
// slot is whole if its member is in use and in sync. Once more than `parity`
// slots are neither whole nor vacant, a commit could be missing without a
// trace. The array has then failed, and stays failed until it is opened again.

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

// A copy of one member's state.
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
  // Whether this member, if it has a slot, counts as one of the `parity` that
  // the array can do without.
  bool lacking() const { return !whole() && !vacant(); }
};

// Thread-safe.
class Membership {
 public:
  // Is called with each new generation of the label, before that is written.
  using LabelHook = std::function<void(const Label&)>;

  Membership(FoundMembers found_members, const ArrayOptions& options,
             LabelHook before_labels = nullptr);

  uint64_t array_id() const { return array_id_; }
  const Geometry& geometry() const { return geometry_; }
  // The number of slots. It includes the vacant ones, and so never goes down.
  int slots() const { return slots_; }
  const DeviceLimits& limits() const { return limits_; }
  const ArrayOptions& options() const { return options_; }
  // Takes the values of the live options from `options`, and ignores the rest.
  void ChangeOptions(const ArrayOptions& options) {
    options_.TakeLive(options);
  }
  EventLog& events() { return events_; }

  // Returns the member at `index`, or null if it is missing or faulted.
  std::shared_ptr<Member> At(int index) const;
  // Like At(), but looks the member up by `id`, and sets `index`, to -1 if
  // there is no such member.
  std::shared_ptr<Member> Find(uint64_t id, int* index) const;
  // Returns the devices of the members in use, spares included.
  std::vector<std::shared_ptr<Device>> Devices() const;
  // Returns the devices in use, and how many of them the array needs.
  Quorum CurrentQuorum() const;
  // Returns the state of every member, by index.
  std::vector<MemberReport> Report() const;
  // Adds the errors that the member `id` had before the array was opened.
  void AddErrors(uint64_t id, const ErrorCounts& errors);
  // Returns a message for each listed path that holds no member, with the
  // reason.
  std::vector<std::string> UnusedPaths() const;
  void ForgetUnusedPaths();
  // Returns how many slots are neither whole nor vacant.
  int Lacking() const;

  // Returns OK until the array has failed, and then the reason, which names any
  // devices that are to blame.
  Status Health() const;
  // Fails the array for a reason other than its devices, such as a lost lease.
  void Fail(const Status& reason);
  // Whether the array would go on if these slots were faulted.
  bool CanSpare(const std::vector<int>& slots) const;
  // Puts `device` behind the lease's write fence, if there is a lease. Call it
  // before writing to a device that is not a member. Members are fenced
  // already.
  void Fence(Device& device) const;
  bool has_lease() const { return fence_ != nullptr; }
  // Whether writes are being held back until the lease is renewed or lost.
  bool AwaitsLease() const {
    return fence_ && !fence_->IsOpen() && Health().ok();
  }

  // Stops using `member` and marks it as faulted, if it is still the member at
  // `index`. This may fail the array.
  void Fault(int index, const Member& member, const Status& reason);

  // Puts the device `probed` at `index`, in `state`. It is the same member
  // returning if `id` is the one already there, and otherwise a replacement.
  void Install(int index, uint64_t id, ProbedDevice probed, MemberState state);
  // Moves the spare at the index `spare` into `slot`, as kRebuilding.
  void InstallSpare(int slot, int spare);
  // Marks `member` as in sync at the end of its rebuild, unless it has been
  // faulted meanwhile.
  void MarkInSync(int index, const Member& member);

  // The methods from here to RemoveMember() change who the members are. They,
  // Install() and InstallSpare() are for one caller at a time, since they can
  // change the indexes of the spares.
  void AddSpare(uint64_t id, ProbedDevice probed, MemberIntent intent);
  void SetIntent(int index, MemberIntent intent);
  // Gives the spare at `index` a slot of its own: a vacant one, or a new one.
  void Promote(int index);
  // Removes a spare, or a member whose slot holds nothing. The slot becomes
  // vacant.
  void RemoveMember(int index);
  // Records the current size of each member's device. Returns true if any has
  // been enlarged.
  bool UpdateSizes();

  Label label() const;
  // Whether the members have changed since the last NextLabel().
  bool label_outdated() const;
  // Returns true, on the first call only, if a member in sync was found without
  // the newest label when the array was opened.
  bool TakeDisagreement();
  // Begins a generation of labels, and returns its contents in `next`. Members
  // in sync that are missing, and so will not get it, become stale. Returns an
  // error if the array has failed, since a label that recorded that would keep
  // the array from opening again when its devices return.
  Status NextLabel(uint32_t epoch, JournalRoot root, bool clean, Label* next);
  // Records that `generation` is durable on every member in use.
  void MarkGenerationDurable(uint64_t generation);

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
  // Fails the array if more than `parity` slots are lacking.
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
