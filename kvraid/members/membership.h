#ifndef KVRAID_KVRAID_MEMBERS_MEMBERSHIP_H_
#define KVRAID_KVRAID_MEMBERS_MEMBERSHIP_H_

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "kvraid/members/event_log.h"
#include "kvraid/members/member.h"
#include "kvraid/members/roster.h"
#include "kvraid/options.h"

namespace kvraid {

struct MemberReport {
  uint64_t id = 0;
  std::string path;  // Empty if it is not known.
  MemberState state = MemberState::kInSync;
  bool present = false;
  std::string problem;
  ErrorCounts errors;
  DeviceCounters counters;

  bool whole() const { return present && state == MemberState::kInSync; }
};

// The members of an open array and their states, as the next label will have
// them. The array has failed when more than `parity` slots are not whole: a
// commit could then be missing with nothing to show for it. Thread-safe.
class Membership {
 public:
  // Hears of each generation of labels before it is written.
  using LabelHook = std::function<void(const Label&)>;

  Membership(Roster roster, const ArrayOptions& options,
             LabelHook before_labels = nullptr);

  uint64_t array_id() const { return array_id_; }
  const Geometry& geometry() const { return geometry_; }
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
  // The members, slots first and then spares.
  std::vector<MemberReport> Report() const;
  // Counts errors that the member `id` had before the array was opened.
  void AddErrors(uint64_t id, const ErrorCounts& errors);
  // Listed paths that are not used, each with the reason.
  std::vector<std::string> Strangers() const;

  // An error, which names the devices, once the array has failed.
  Status Health() const;
  // Whether the array would go on if these slots were faulted.
  bool CanSpare(const std::vector<int>& slots) const;
  // Stops using `member`, if it is still the one at `index`.
  void Fault(int index, const Member& member, const Status& reason);

  // Puts a device in a slot: the member itself, back again, or with a new `id`
  // its replacement.
  void Seat(int index, uint64_t id, Sighting sighting, MemberState state);
  // Moves a spare into `slot`. False if there is none.
  bool SeatSpare(int slot);
  // Ends a rebuild, unless `member` has been faulted since it began.
  void MarkInSync(int index, const Member& member);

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
  struct Place {
    std::string path;
    std::shared_ptr<Member> member;  // Null if it is missing or faulted.
    bool present = false;
    std::string problem;
    ErrorCounts errors;  // From before `member` came into use.
  };

  bool IsWhole(int slot) const REQUIRES(mutex_);
  std::string NameOf(int index) const REQUIRES(mutex_);
  void SetState(int index, MemberState state) REQUIRES(mutex_);
  void CheckForFailure() REQUIRES(mutex_);

  const uint64_t array_id_;
  const Geometry geometry_;
  const int slots_;
  const DeviceLimits limits_;
  ArrayOptions options_;
  const LabelHook before_labels_;
  EventLog events_;

  mutable Mutex mutex_;
  Label label_ GUARDED_BY(mutex_);
  bool label_outdated_ GUARDED_BY(mutex_) = false;
  bool labels_disagree_ GUARDED_BY(mutex_) = false;
  std::vector<Place> places_ GUARDED_BY(mutex_);
  std::vector<std::string> strangers_ GUARDED_BY(mutex_);
  Status failure_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_MEMBERSHIP_H_
