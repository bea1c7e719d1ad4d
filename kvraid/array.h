// An open array. It owns these layers, and starts and stops them in order:
//
//   store/    names, files and records      repair/  rebuild and scrub
//   log/      the catalog, and how changes to it become durable
//   groups/   parity groups on the members
//   members/  labels, and the health of the devices
//
// Opening recovers the catalog, and writes nothing to the devices but the
// claims of a lease. The first change starts a new epoch on them.

#ifndef KVRAID_KVRAID_ARRAY_H_
#define KVRAID_KVRAID_ARRAY_H_

#include <memory>
#include <string>

#include "kvraid/array_report.h"
#include "kvraid/host/host_directory.h"
#include "kvraid/host/host_epoch.h"
#include "kvraid/host/split_brain_guard.h"
#include "kvraid/log/committer.h"
#include "kvraid/members/lease.h"
#include "kvraid/repair/maintenance.h"
#include "kvraid/store/volume.h"

namespace kvraid {

class Array {
 public:
  // Opens the array whose host directory is `directory`. Returns Busy if
  // another process or host holds it. If the array has failed, the error names
  // the devices, and `report` describes them. With Role::kReader, changes are
  // applied only to this process's memory.
  static Status Open(const std::string& directory, const DeviceSource& source,
                     std::unique_ptr<Array>* array,
                     ArrayReport* report = nullptr,
                     Role role = Role::kApplication);

  // Opens the array even if the end of its journal cannot be read, gives that
  // end up for good, and closes the array again. What was given up is appended
  // to `losses`.
  static Status AcceptLosses(const std::string& directory,
                             const DeviceSource& source, Losses* losses);

  Array(const Array&) = delete;
  Array& operator=(const Array&) = delete;
  // Makes every change durable, and closes the array. No handle to a file or a
  // store may still be open.
  ~Array();

  const std::string& path() const { return directory_->path(); }
  const HostDirectory& directory() const { return *directory_; }
  const HostEpoch& host_epoch() const { return host_epoch_; }
  Role role() const { return role_; }
  const ArrayOptions& options() const { return membership_.options(); }
  Membership& membership() { return membership_; }
  OpLog& op_log() { return op_log_; }
  Committer& committer() { return committer_; }
  Volume& volume() { return volume_; }
  Maintenance& maintenance() { return maintenance_; }

  // Returns the bytes of data that a writer with `priority` may still add. It
  // is negative if more than that priority's share is in use.
  int64_t Room(SpacePriority priority) const;
  // Returns the bytes of data that the devices can hold in all, parity aside.
  uint64_t DataCapacity() const;
  // Returns a measure of the bytes written since the open: see
  // OpLog::turnover().
  uint64_t Turnover() const;
  // Returns an error once nothing more can be written.
  Status Failure() const { return op_log_.Failure(); }
  ArrayReport Report();

 private:
  // How far an open may go to read the journal.
  struct Effort {
    Role role = Role::kApplication;
    bool use_faulted = false;  // Take faulted members back, as stale.
    Losses* losses = nullptr;  // If set, the journal's end may be given up.
  };

  // Calls TryOpen() with increasing effort: first as the labels stand, then
  // with any faulted members that are present, and last with `most.losses`, if
  // that is set.
  static Status Recover(const std::string& directory,
                        const DeviceSource& source, Effort most,
                        std::unique_ptr<Array>* array, ArrayReport* report);
  // Makes one attempt to open the array. It fills in `report`, which must not
  // be null, only if the array turns out to have failed.
  static Status TryOpen(const std::string& directory,
                        const DeviceSource& source, Effort effort,
                        std::unique_ptr<Array>* array, ArrayReport* report);
  Array(std::unique_ptr<HostDirectory> directory, const DeviceSource& source,
        FoundMembers found_members, std::unique_ptr<Lease> lease,
        const ArrayOptions& options, Role role);
  // Starts renewing the lease, if there is one. Losing it fails the array.
  Status KeepLease();
  // Recovers the catalog, and for a holder starts the background threads.
  Status Start(Losses* losses);

  const std::unique_ptr<HostDirectory> directory_;
  const Role role_;
  SplitBrainGuard split_brain_guard_;
  HostEpoch host_epoch_;
  Membership membership_;
  const GroupStore groups_;
  OpLog op_log_;
  // The order matters. The lease must outlive the fields below, which write,
  // and its thread uses `membership_` and `op_log_`. It is null if no lease is
  // needed.
  const std::unique_ptr<Lease> lease_;
  Committer committer_;
  Volume volume_;
  Maintenance maintenance_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ARRAY_H_
