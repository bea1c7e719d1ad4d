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

// An open array. It puts the layers together:
//
//   store/    names, files and records      repair/  rebuild and scrub
//   log/      the catalog, and how changes to it become durable
//   groups/   parity groups on the members
//   members/  labels, and the health of the devices
//
// Opening writes nothing. The first change starts a new epoch on the devices.
class Array {
 public:
  // Busy if another process holds it. If it has failed, the error names the
  // devices, and `report` describes them. What a reader changes stays in its
  // own memory.
  static Status Open(const std::string& directory, const DeviceSource& source,
                     std::unique_ptr<Array>* array,
                     ArrayReport* report = nullptr,
                     Role role = Role::kApplication);

  // Opens it although the end of its journal cannot be read, and gives that up
  // for good.
  static Status AcceptLosses(const std::string& directory,
                             const DeviceSource& source, Losses* losses);

  Array(const Array&) = delete;
  Array& operator=(const Array&) = delete;
  // Makes everything durable. No handle may be left.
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

  // Bytes of data that `priority` may still add; negative if it is over.
  int64_t Room(SpacePriority priority) const;
  // Bytes of data that the devices hold.
  uint64_t DataCapacity() const;
  // See OpLog::turnover().
  uint64_t Turnover() const;
  // An error once nothing more can be written.
  Status Failure() const { return op_log_.Failure(); }
  ArrayReport Report();

 private:
  // How far an open may go to read the journal.
  struct Effort {
    Role role = Role::kApplication;
    bool use_faulted = false;  // They are taken back, as stale.
    Losses* losses = nullptr;
  };

  // Tries with more and more effort, up to the `most`.
  static Status Recover(const std::string& directory,
                        const DeviceSource& source, Effort most,
                        std::unique_ptr<Array>* array, ArrayReport* report);
  static Status TryOpen(const std::string& directory,
                        const DeviceSource& source, Effort effort,
                        std::unique_ptr<Array>* array, ArrayReport* report);
  Array(std::unique_ptr<HostDirectory> directory, const DeviceSource& source,
        FoundMembers found_members, std::unique_ptr<Lease> lease,
        const ArrayOptions& options, Role role);
  Status KeepLease();
  Status Start(Losses* losses);

  const std::unique_ptr<HostDirectory> directory_;
  const Role role_;
  SplitBrainGuard split_brain_guard_;
  HostEpoch host_epoch_;
  Membership membership_;
  const GroupStore groups_;
  OpLog op_log_;
  // It outlasts every write, and its thread uses the two above.
  const std::unique_ptr<Lease> lease_;
  Committer committer_;
  Volume volume_;
  Maintenance maintenance_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ARRAY_H_
