#ifndef KVRAID_KVRAID_REPAIR_MAINTENANCE_H_
#define KVRAID_KVRAID_REPAIR_MAINTENANCE_H_

#include <optional>
#include <set>
#include <string>
#include <thread>

#include "devices/base/fair_mutex.h"
#include "kvraid/host/host_directory.h"
#include "kvraid/repair/drive_upkeep.h"
#include "kvraid/repair/former_devices.h"
#include "kvraid/repair/history.h"
#include "kvraid/repair/rebuilder.h"
#include "kvraid/repair/reshaper.h"

namespace kvraid {

// Keeps the array's redundancy up: by itself, and on an operator's word. Its
// thread repairs what reads found damaged and, once the array is being written,
// records faults, puts spares in, brings stale members up to date, and goes on
// with additions and removals.
//
// Thread-safe. Long tasks run one at a time, in the order they were asked for.
class Maintenance {
 public:
  Maintenance(const HostDirectory& directory, DeviceSource source,
              OpLog& op_log, Committer& committer, const GroupStore& store);
  Maintenance(const Maintenance&) = delete;
  Maintenance& operator=(const Maintenance&) = delete;
  ~Maintenance() { Stop(); }

  // After recovery. In a process that only reads, it repairs nothing.
  void Start(Role role);
  // Cuts long tasks short, but finishes the repairs that reads asked for.
  void Stop();
  void QueueRepair(GroupId group);
  // After Start().
  HistoryKeeper& history() { return *history_; }
  std::optional<Activity> activity() const { return activity_.current(); }
  const FormerDevices& former_devices() const { return former_devices_; }

  // Takes back members that have returned or were faulted, puts spares in for
  // the rest, and fills them.
  Status Rebuild(const Progress& progress, RepairReport* report);
  // `old_device` is a path or a slot's number. Every check comes before the
  // first write.
  Status Replace(const std::string& old_device, const std::string& new_device,
                 NewDeviceOptions options, const Progress& progress,
                 RepairReport* report);
  // Reads and checks every chunk and each device's own metadata, and repairs.
  // With `resume`, it leaves out what the last one checked if that was cut
  // short.
  Status Scrub(const Progress& progress, RepairReport* report,
               bool resume = false);

  // See Reshaper. Both return once the change is durable, and leave the chunks
  // to be moved in the background. `device` is a path or a member's number, and
  // `id` gets that member's id.
  Status Add(const Addition& addition);
  Status BeginRemoval(const std::string& device, uint64_t* id = nullptr);
  bool HasMember(const std::string& device) const;
  // Returns when the chunks that can be moved have been, and the members that
  // were drained are gone. Other tasks go first meanwhile.
  Status Rebalance(const Progress& progress);
  // Does that. Incomplete, with the reason, if the member `id` is still there.
  Status AwaitRemoval(uint64_t id, const Progress& progress);
  // For a writer that is short of room: moves some chunks if that will give it
  // more, whatever else is under way, and tells whether it did.
  bool RebalanceForRoom();

 private:
  void Work();
  void RepairDamage();
  // One turn's worth of Rebalance(). Aborted if it gave way.
  Status RebalanceLocked(const Progress& progress);

  OpLog& op_log_;
  Committer& committer_;
  Membership& membership_;
  const MemberPaths paths_;
  Balancer balancer_;
  Reshaper reshaper_;  // For whoever has the turn.
  const FormerDevices former_devices_;
  ActivityTracker activity_;
  Rebuilder rebuilder_;
  std::optional<HistoryKeeper> history_;
  std::optional<DriveUpkeep> upkeep_;  // The thread's.
  bool only_reads_ = false;
  std::thread thread_;
  FairMutex task_mutex_;  // For long tasks.

  mutable Mutex mutex_;
  CondVar changed_;
  std::set<GroupId> damaged_ GUARDED_BY(mutex_);

  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_MAINTENANCE_H_
