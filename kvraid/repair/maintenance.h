// Maintains the array's redundancy, both by itself and at an operator's
// request. Its thread repairs the groups that reads found damaged. Once the
// array is being written, the thread also records faults in the labels,
// installs spares, brings stale members up to date, and continues additions and
// removals.
//
// Long tasks run one at a time, in the order in which they were asked for.
// Those that the thread starts give way to an operator's.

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

// Thread-safe.
class Maintenance {
 public:
  Maintenance(const HostDirectory& directory, DeviceSource source,
              OpLog& op_log, Committer& committer, const GroupStore& store);
  Maintenance(const Maintenance&) = delete;
  Maintenance& operator=(const Maintenance&) = delete;
  ~Maintenance() { Stop(); }

  // Loads the history and starts the thread. Call it after recovery. With
  // Role::kReader there is no thread, and nothing is repaired.
  void Start(Role role);
  // Aborts any long task, finishes the repairs that reads asked for, and ends
  // the thread.
  void Stop();
  // Asks the thread to repair `group`. The request is dropped if very many are
  // waiting.
  void QueueRepair(GroupId group);
  // May be called only after Start().
  HistoryKeeper& history() { return *history_; }
  std::optional<Activity> activity() const { return activity_.current(); }
  const FormerDevices& former_devices() const { return former_devices_; }

  // Takes back the members that have returned or were faulted, installs spares
  // for the other lost members, and writes the chunks that all of those lack.
  Status Rebuild(const Progress& progress, RepairReport* report);
  // Puts `new_device` in the place of `old_device`, which is a path or a slot's
  // number, and rebuilds it. Every check comes before the first write.
  Status Replace(const std::string& old_device, const std::string& new_device,
                 NewDeviceOptions options, const Progress& progress,
                 RepairReport* report);
  // Reads and checks every chunk and each device's own metadata, and repairs
  // what is damaged. With `resume`, if the last scrub was cut short, it skips
  // the groups that were checked then.
  Status Scrub(const Progress& progress, RepairReport* report,
               bool resume = false);

  // Adds devices, as Reshaper::Add() does. It returns once the change is
  // durable, and leaves the chunks to be moved in the background.
  Status Add(const Addition& addition);
  // Starts to remove `device`, which is a path or a member's number, and sets
  // `id` to that member's id. Like Add(), it returns once the change is
  // durable.
  Status BeginRemoval(const std::string& device, uint64_t* id = nullptr);
  // Whether `device` is the path or the number of a member.
  bool HasMember(const std::string& device) const;
  // Returns when every chunk that can be moved has been, and the members that
  // were drained have been removed. Between steps it gives way to other long
  // tasks, and to any rebuild that is needed.
  Status Rebalance(const Progress& progress);
  // Calls Rebalance(), unless the member `id` has gone already. Returns
  // Incomplete, with the reason, if that member is still there afterwards.
  Status AwaitRemoval(uint64_t id, const Progress& progress);
  // Moves some chunks for a writer that is short of room, if that will make
  // more. It does not wait for a long task to end. Returns true if it moved
  // any.
  bool RebalanceForRoom();

 private:
  // The body of the thread.
  void Work();
  // Repairs the groups that QueueRepair() has collected.
  void RepairDamage();
  // Rebalances while the caller holds `task_mutex_`. Returns Aborted if
  // `progress` stops it, which is how the caller gives way.
  Status RebalanceLocked(const Progress& progress);

  OpLog& op_log_;
  Committer& committer_;
  Membership& membership_;
  const MemberPaths paths_;
  Balancer balancer_;
  Reshaper reshaper_;  // Its non-const methods need `task_mutex_`.
  const FormerDevices former_devices_;
  ActivityTracker activity_;
  Rebuilder rebuilder_;
  std::optional<HistoryKeeper> history_;
  std::optional<DriveUpkeep> upkeep_;  // Used only by the thread.
  bool only_reads_ = false;
  std::thread thread_;
  FairMutex task_mutex_;  // Held for each long task.

  mutable Mutex mutex_;
  CondVar changed_;
  std::set<GroupId> damaged_ GUARDED_BY(mutex_);

  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_MAINTENANCE_H_
