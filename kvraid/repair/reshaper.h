// Adds devices to an open array, and removes them.
//
// An operator's request goes into the labels first, as a member's intent, and
// the work follows from the labels and the catalog alone. So after a crash the
// work resumes where it stopped. A new device is a spare until it has its
// labels, and gets chunks only once the labels give it a slot. A device that is
// leaving stays a member until no chunk and no part of the journal is on it.

#ifndef KVRAID_KVRAID_REPAIR_RESHAPER_H_
#define KVRAID_KVRAID_REPAIR_RESHAPER_H_

#include <string>
#include <vector>

#include "devices/base/progress.h"
#include "kvraid/repair/balancer.h"
#include "kvraid/repair/member_paths.h"

namespace kvraid {

// A request to add devices.
struct Addition {
  std::vector<std::string> devices;  // Paths.
  // A new file with no size given gets that of the largest member.
  NewDeviceOptions options;
  bool spare = false;  // Add them as spares, instead of giving them slots.
};

// Tells the op log the slots' current capacities, by which it places groups and
// computes room.
void UpdateCapacities(OpLog& op_log, const Membership& membership)
    REQUIRES(op_log.mutex());
// Whether a device of `capacity` bytes could replace the member in `slot`. A
// smaller device can if the slot's chunks fit on it, and the array can spare
// the room that it would lose.
bool CouldHold(const OpLog& op_log, const Label& label, int slot,
               uint64_t capacity) REQUIRES(op_log.mutex());

// Not thread-safe, except for CheckRemoved().
class Reshaper {
 public:
  Reshaper(const MemberPaths& paths, OpLog& op_log, Committer& committer,
           Membership& membership, Balancer& balancer)
      : paths_(paths),
        op_log_(op_log),
        committer_(committer),
        membership_(membership),
        balancer_(balancer) {}

  // Adds the devices durably, and leaves moving chunks to Continue(). Every
  // check comes before the first write. A device that is a member already is
  // given the role that was asked for, so the same call can be repeated: a
  // spare gets a slot, and a member that is leaving stays.
  Status Add(const Addition& addition);
  // Durably marks the member at `index` as leaving, or removes it at once if it
  // is a spare. Returns NoSpace if the others cannot hold its data, and
  // InvalidArgument if too few would be left for the geometry.
  Status BeginRemoval(int index);

  // Whether Continue() has anything to do.
  bool HasWork() const;
  // Finishes additions, spreads the chunks, and removes the members that have
  // been drained. It keeps to the option `rebuild_rate`, and returns Aborted if
  // `progress` stops it.
  Status Continue(const Progress& progress);
  // Returns OK if the member `id` has gone. Otherwise it returns Incomplete,
  // with the reason why Continue() would have left the member. Any thread may
  // call it.
  Status CheckRemoved(uint64_t id) const;

 private:
  // Refuses an addition that conflicts with the members, and appends to `fresh`
  // the paths of the devices that are not members yet.
  Status CheckAddition(const Addition& addition,
                       std::vector<std::string>* fresh) const;
  // Gives a slot to each spare with the intent kJoin, once that spare has its
  // labels.
  Status PromoteJoiners();
  Status CheckOthersCanHold(int slot) const REQUIRES(op_log_.mutex());
  // Runs the balancer until nothing more can be moved.
  Status Spread(const Progress& progress);
  Status RemoveDrained();
  Status RemoveMember(int index);

  const MemberPaths& paths_;
  OpLog& op_log_;
  Committer& committer_;
  Membership& membership_;
  Balancer& balancer_;
  // Bytes that have been moved, and that Spread() has yet to sleep for to keep
  // to the `rebuild_rate`.
  double owed_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_RESHAPER_H_
