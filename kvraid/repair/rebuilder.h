// Restoring an array's redundancy: putting devices in the place of lost ones,
// and writing to them the chunks that they lack.
//
// A rebuild writes only what a member lacks, so one that was cut short goes on
// where it stopped. A member counts as in sync only once all of that is
// durable. A group that is beyond repair is recorded in the catalog, and does
// not stop the work.

#ifndef KVRAID_KVRAID_REPAIR_REBUILDER_H_
#define KVRAID_KVRAID_REPAIR_REBUILDER_H_

#include <string>
#include <vector>

#include "kvraid/repair/activity.h"
#include "kvraid/repair/balancer.h"
#include "kvraid/repair/former_devices.h"
#include "kvraid/repair/group_repairer.h"
#include "kvraid/repair/member_paths.h"

namespace kvraid {

// The const methods are thread-safe. The others change the members, so only one
// thread at a time may call them.
class Rebuilder {
 public:
  Rebuilder(const MemberPaths& paths, const FormerDevices& former_devices,
            OpLog& op_log, Committer& committer, const GroupStore& store,
            Balancer& balancer, ActivityTracker& activity)
      : paths_(paths),
        former_devices_(former_devices),
        op_log_(op_log),
        committer_(committer),
        membership_(store.membership()),
        repairer_(op_log, committer, store),
        balancer_(balancer),
        activity_(activity) {}

  // Whether a member is not in sync, or a spare could take a lost one's slot.
  bool NeedsRebuild() const;
  // Returns the groups that the catalog has as lost or unreadable.
  std::vector<GroupId> DamagedGroups() const;
  // Repairs the groups `ids` durably, and brings their health in the catalog up
  // to date.
  Status RepairAndRecord(const std::vector<GroupId>& ids,
                         RepairReport* report) const;

  // Opens the members that were missing or faulted again, where they can be
  // found. They come back as stale, for Fill() to bring up to date.
  Status TakeBack();
  // Puts `new_device` in the place of `old_device`, which is a path or a slot's
  // number, and fills it. Every check comes before the first write.
  Status Replace(const std::string& old_device, const std::string& new_device,
                 NewDeviceOptions options, const Progress& progress,
                 RepairReport* report);
  // Puts spares into the slots of lost members, and brings every member in
  // sync. With `scrub` it also reads and checks the chunks that they have.
  Status Fill(bool scrub, const Progress& progress, RepairReport* report);
  // Has each device check and repair its own metadata, and counts the damaged
  // labels, which the next checkpoint rewrites.
  Status RepairMetadata(RepairReport* report);

 private:
  // Returns the index of the best spare to take over `slot`, or -1.
  int SpareFor(int slot) const REQUIRES(op_log_.mutex());
  void InstallSpare(int slot);
  // Tries again, with the former devices, each group that the report or the
  // catalog has as lost or unreadable. It leaves in the report those that still
  // are.
  Status RepairDamagedGroups(RepairReport* report);

  const MemberPaths& paths_;
  const FormerDevices& former_devices_;
  OpLog& op_log_;
  Committer& committer_;
  Membership& membership_;
  const GroupRepairer repairer_;
  Balancer& balancer_;
  ActivityTracker& activity_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_REBUILDER_H_
