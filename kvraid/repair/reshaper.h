#ifndef KVRAID_KVRAID_REPAIR_RESHAPER_H_
#define KVRAID_KVRAID_REPAIR_RESHAPER_H_

#include <string>
#include <vector>

#include "devices/base/progress.h"
#include "kvraid/repair/balancer.h"
#include "kvraid/repair/member_paths.h"

namespace kvraid {

struct Addition {
  std::vector<std::string> devices;
  // A new file with no size given gets that of the largest member.
  NewDeviceOptions options;
  bool spare = false;
};

// Has the op log go by the members as they are now.
void UpdateCapacities(OpLog& op_log, const Membership& membership)
    REQUIRES(op_log.mutex());
// Whether a device with `capacity` could take the place of the one in `slot`.
bool CouldHold(const OpLog& op_log, const Label& label, int slot,
               uint64_t capacity) REQUIRES(op_log.mutex());

// Adds devices to an open array and removes them.
//
// An operator's wish goes into the labels first, as a member's intent, and the
// work follows from the labels and the catalog alone. So after a crash it goes
// on where it stopped. A new device is a spare until it has its labels, and
// gets chunks only once the labels give it a slot. One that leaves stays a
// member until no chunk and no part of the journal is on it. Not thread-safe.
class Reshaper {
 public:
  Reshaper(const MemberPaths& paths, OpLog& op_log, Committer& committer,
           Membership& membership, Balancer& balancer)
      : paths_(paths),
        op_log_(op_log),
        committer_(committer),
        membership_(membership),
        balancer_(balancer) {}

  // Makes every check before its first write. A device that is a member already
  // is made what was asked for, so the same call can be repeated: a spare gets
  // a slot, and one that is leaving stays.
  Status Add(const Addition& addition);
  // Marks the member as leaving, or takes it out if it is a spare. NoSpace if
  // the others cannot hold its data.
  Status BeginRemoval(int index);

  bool HasWork() const;
  // Finishes additions, spreads the chunks, and removes the members that have
  // been drained. It keeps to the `rebuild_rate`.
  Status Continue(const Progress& progress);
  // Incomplete, with the reason, if the member `id` is still there after
  // Continue(). Any thread may call it.
  Status CheckRemoved(uint64_t id) const;

 private:
  // Returns in `fresh` the paths of those that are not members yet.
  Status CheckAddition(const Addition& addition,
                       std::vector<std::string>* fresh) const;
  Status PromoteJoiners();
  Status CheckOthersCanHold(int slot) const REQUIRES(op_log_.mutex());
  Status Spread(const Progress& progress);
  Status RemoveDrained();
  Status RemoveMember(int index);

  const MemberPaths& paths_;
  OpLog& op_log_;
  Committer& committer_;
  Membership& membership_;
  Balancer& balancer_;
  double owed_ = 0;  // Bytes that were moved, and the rate has yet to allow.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_RESHAPER_H_
