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
#include "kvraid/repair/group_repairer.h"
#include "kvraid/repair/history.h"
#include "kvraid/repair/reshaper.h"

namespace kvraid {

struct Activity {
  std::string name;  // "rebuild", "scrub" or "rebalance".
  uint64_t done = 0;
  uint64_t total = 0;
};

// Keeps the array's redundancy up: by itself, and on an operator's word. Its
// thread repairs what reads found damaged and, once the array is being written,
// records faults, puts spares in, brings stale members up to date, and goes on
// with additions and removals.
//
// A rebuild writes only what a member lacks, so one that was cut short goes on
// where it stopped. Thread-safe; long tasks take turns.
class Maintenance {
 public:
  Maintenance(const HostDirectory& directory, DeviceSource source,
              Ledger& ledger, Committer& committer, const GroupStore& store);
  Maintenance(const Maintenance&) = delete;
  Maintenance& operator=(const Maintenance&) = delete;
  ~Maintenance() { Stop(); }

  // After recovery. In a process that only reads, it repairs nothing.
  void Start(Role role);
  // Cuts long tasks short, but finishes the repairs that reads asked for.
  void Stop();
  void NoteDamage(GroupId group);
  // After Start().
  HistoryKeeper& history() { return *history_; }
  std::optional<Activity> activity() const;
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
  void MendDamage();
  // The index of the best spare to take over `slot`, or -1.
  int SpareFor(int slot) const REQUIRES(ledger_.mutex());
  bool NeedsRebuild() const;
  // The groups that the catalog has as lost or unreadable.
  std::vector<GroupId> DamagedGroups() const;
  Status TakeBack();
  // One turn's worth of Rebalance(). Aborted if it gave way.
  Status RebalanceInTurn(const Progress& progress);
  // Has `progress` shown as the activity, and stops when the array closes.
  Progress Watch(const char* name, const Progress& progress);
  void EndActivity();
  // Makes the members that are not in sync whole. A scrub does that too.
  Status Fill(bool scrub, const Progress& progress, RepairReport* report);
  Status MendMetadata(RepairReport* report);
  void SeatSpare(int slot);
  // Tries again, with the former devices, each group that the report or the
  // catalog has as lost or unreadable. It leaves in the report those that still
  // are.
  Status MendDamagedGroups(RepairReport* report);
  // Repairs the groups durably, and brings their health in the catalog up to
  // date.
  Status MendAndRecord(const std::vector<GroupId>& ids, RepairReport* report);

  Ledger& ledger_;
  Committer& committer_;
  Membership& membership_;
  const MemberPaths paths_;
  const Mender mender_;
  Balancer balancer_;
  Reshaper reshaper_;  // For whoever has the turn.
  const FormerDevices former_devices_;
  std::optional<HistoryKeeper> history_;
  std::optional<DriveUpkeep> upkeep_;  // The thread's.
  bool only_reads_ = false;
  std::thread thread_;
  Turns turns_;  // For long tasks.

  mutable Mutex mutex_;
  CondVar changed_;
  std::set<GroupId> damaged_ GUARDED_BY(mutex_);
  std::optional<Activity> activity_ GUARDED_BY(mutex_);

  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_MAINTENANCE_H_
