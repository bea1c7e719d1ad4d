#include "kvraid/array.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <utility>

#include "devices/base/shortage.h"
#include "devices/ring_pool.h"
#include "kvraid/members/discard.h"

namespace kvraid {
namespace {

// Returns an error if this user does not own the array, and may not read one of
// its devices. Such a device must not be taken for a missing one.
Status CheckMayRead(const std::string& directory, const DeviceList& listed) {
  struct stat info {};
  if (stat(directory.c_str(), &info) != 0 || info.st_uid == geteuid())
    return Status::OK();
  for (const ListedDevice& device : listed.devices) {
    if (eaccess(device.path.c_str(), R_OK) != 0 && errno == EACCES)
      return ErrnoStatus(device.path, errno);
  }
  return Status::OK();
}

// Finds the members, and makes sure that no other host holds the devices. A
// holder also takes the lease, if one is needed.
Status FindAndLeaseMembers(const std::string& directory,
                           const DeviceList& listed, const DeviceSource& source,
                           const ArrayOptions& options, Role role,
                           FoundMembers* found_members,
                           std::unique_ptr<Lease>* lease) {
  const auto take = [&] {
    *found_members = {};
    return FindMembers(listed.array_id, listed.devices, source,
                       *options.io_timeout, found_members);
  };
  KVRAID_RETURN_IF_ERROR(take());
  Quorum quorum = found_members->AsQuorum();
  // With too few devices the array will not open. Check for another host all
  // the same, since that may be the reason.
  const bool too_few =
      quorum.devices.size() - quorum.spares.size() < quorum.needed;
  if (too_few) quorum.needed = 0;
  if (too_few || role == Role::kReader)
    return CheckNotHeld(quorum, directory, options);
  bool outdated = false;
  KVRAID_RETURN_IF_ERROR(Lease::Acquire(std::exchange(quorum, {}), directory,
                                        options, lease, &outdated));
  if (outdated) KVRAID_RETURN_IF_ERROR(take());
  if (*lease) found_members->fence = (*lease)->fence();
  return Status::OK();
}

}  // namespace

Status Array::Open(const std::string& directory, const DeviceSource& source,
                   std::unique_ptr<Array>* array, ArrayReport* report,
                   Role role) {
  return CatchShortage(directory, [&] {
    return Recover(directory, source, {role}, array, report);
  });
}

Status Array::AcceptLosses(const std::string& directory,
                           const DeviceSource& source, Losses* losses) {
  const size_t before = losses->size();
  std::unique_ptr<Array> array;
  KVRAID_RETURN_IF_ERROR(
      Recover(directory, source, {.losses = losses}, &array, nullptr));
  return losses->size() > before ? array->committer_.Activate() : Status::OK();
}

Status Array::Recover(const std::string& directory, const DeviceSource& source,
                      Effort most, std::unique_ptr<Array>* array,
                      ArrayReport* report) {
  ArrayReport failed;
  Status status = TryOpen(directory, source, {most.role}, array, &failed);
  // Normally only a rebuild takes a faulted device back, but that needs an open
  // array. So if the open failed, try again with such devices.
  const bool has_faulted =
      std::ranges::any_of(failed.members, [](const MemberReport& member) {
        return member.present && member.state == MemberState::kFaulted;
      });
  if (has_faulted) {
    ArrayReport unused;
    if (TryOpen(directory, source, {most.role, /*use_faulted=*/true}, array,
                &unused)
            .ok())
      return Status::OK();
  }
  if (!status.ok() && most.losses != nullptr) {
    status = TryOpen(directory, source, {most.role, has_faulted, most.losses},
                     array, &failed);
  }
  if (!status.ok() && report != nullptr) *report = std::move(failed);
  return status;
}

Status Array::TryOpen(const std::string& directory, const DeviceSource& source,
                      Effort effort, std::unique_ptr<Array>* array,
                      ArrayReport* report) {
  const std::string path = CanonicalPath(directory);
  KVRAID_RETURN_IF_ERROR(HostDirectory::CheckIsHostDirectory(path));
  std::unique_ptr<HostDirectory> host;
  ArrayOptions options;
  DeviceList listed;
  KVRAID_RETURN_IF_ERROR(HostDirectory::Open(path, effort.role, &host));
  if (effort.role == Role::kReader && host->locks().HasOtherHolder())
    return Status::Busy("the array " + path, "in use by another process");
  KVRAID_RETURN_IF_ERROR(host->ReadOptions(&options));
  if (Status status = host->ReadList(HostDirectory::kDeviceList, &listed);
      !status.ok()) {
    if (status.IsNotSupported()) return status;
    return Status::IOError(MessageOf(status),
                           "`kvraid assemble` writes the list anew");
  }

  if (effort.role == Role::kReader)
    KVRAID_RETURN_IF_ERROR(CheckMayRead(path, listed));

  ArrayReport failed{.path = path, .array_id = listed.array_id};
  FoundMembers found_members;
  std::unique_ptr<Lease> lease;
  Status status = FindAndLeaseMembers(path, listed, source, options,
                                      effort.role, &found_members, &lease);
  if (status.ok()) {
    if (effort.role != Role::kReader)
      KVRAID_RETURN_IF_ERROR(host->locks().AdvanceStamp());
    for (int slot = 0; effort.use_faulted && slot < found_members.label.slots;
         ++slot) {
      MemberState& state = found_members.label.members[slot].state;
      if (state == MemberState::kFaulted) state = MemberState::kStale;
    }
    std::unique_ptr<Array> opened(
        new Array(std::move(host), source, std::move(found_members),
                  std::move(lease), options, effort.role));
    status = opened->KeepLease();
    if (status.IsBusy()) return status;
    if (!opened->membership_.Health().ok())
      status = opened->membership_.Health();
    if (status.ok())
      status = opened->split_brain_guard_.Check(opened->membership_);
    if (status.ok()) status = opened->Start(effort.losses);
    if (status.ok()) {
      *array = std::move(opened);
      return status;
    }
    ReportMembers(opened->membership_, &failed);
  } else if (status.IsNotFound()) {
    status = Status::IOError("the array has failed", MessageOf(status));
    for (const ProbedDevice& member : found_members.members) {
      failed.members.push_back(
          {.path = member.path,
           .problem = member.label ? "foreign" : MessageOf(member.problem)});
    }
  } else {
    return status;
  }
  failed.state = ArrayReport::State::kFailed;
  failed.failure = MessageOf(status);
  if (!status.IsNotSupported()) *report = std::move(failed);
  return WithContext(path, status);
}

Array::Array(std::unique_ptr<HostDirectory> directory,
             const DeviceSource& source, FoundMembers found_members,
             std::unique_ptr<Lease> lease, const ArrayOptions& options,
             Role role)
    : directory_(std::move(directory)),
      role_(role),
      split_brain_guard_(*directory_),
      host_epoch_(*directory_, found_members.label),
      membership_(std::move(found_members), options,
                  [this](const Label& label) {
                    split_brain_guard_.Record(label, membership_);
                    host_epoch_.Record(label);
                  }),
      groups_(membership_,
              [this](GroupId id) { maintenance_.QueueRepair(id); }),
      op_log_(groups_.codec(), membership_.label().Capacities(), options),
      lease_(std::move(lease)),
      committer_(op_log_, groups_, directory_->staging_path()),
      volume_(op_log_, groups_),
      maintenance_(*directory_, source, op_log_, committer_, groups_) {
  if (const std::string reason = WhyNoIoUring(); !reason.empty()) {
    membership_.events().Add("using ordinary I/O, not io_uring: " + reason);
  }
}

Status Array::KeepLease() {
  if (!lease_) return Status::OK();
  return lease_->Keep([this] { return membership_.CurrentQuorum(); },
                      [this](const Status& reason) {
                        membership_.Fail(reason);
                        op_log_.Fail(reason);
                      });
}

Status Array::Start(Losses* losses) {
  const bool holds = role_ != Role::kReader;
  if (holds) {
    split_brain_guard_.Record(membership_.label(), membership_);
    KVRAID_RETURN_IF_ERROR(host_epoch_.CatchUp(membership_.label()));
  }
  KVRAID_RETURN_IF_ERROR(committer_.Recover(losses));
  holds ? committer_.Start() : op_log_.KeepOpsInMemory();
  maintenance_.Start(role_);
  return Status::OK();
}

Array::~Array() {
  maintenance_.Stop();
  // If closing fails, the next open recovers as after a crash.
  if (!committer_.Close().ok()) return;
  if (MutexLock lock(op_log_.mutex()); !op_log_.active()) return;
  DiscardFreeSpace(membership_, /*everything=*/false, std::chrono::seconds(5));
}

int64_t Array::Room(SpacePriority priority) const {
  MutexLock lock(op_log_.mutex());
  const int64_t room = op_log_.Room(priority);
  const auto data =
      static_cast<int64_t>(op_log_.budget().AsData(std::abs(room)));
  return room < 0 ? -data : data;
}

uint64_t Array::DataCapacity() const {
  return op_log_.budget().AsData(op_log_.budget().capacity());
}

uint64_t Array::Turnover() const {
  MutexLock lock(op_log_.mutex());
  return op_log_.turnover();
}

ArrayReport Array::Report() {
  ArrayReport report{.path = path(), .activity = maintenance_.activity()};
  ReportMembers(membership_, &report);
  ReportContents(op_log_, &report);
  report.history = maintenance_.history().Now();
  if (!report.lost_groups.empty())
    report.former_devices = maintenance_.former_devices().Paths();
  return report;
}

}  // namespace kvraid
