#include "kvraid/array.h"

#include <cstdlib>
#include <utility>

#include "devices/ring_pool.h"

namespace kvraid {

Status Array::Open(const std::string& directory, const DeviceSource& source,
                   std::unique_ptr<Array>* array, ArrayReport* report) {
  const std::string path = CanonicalPath(directory);
  if (!HostDirectory::IsOne(path)) {
    return Status::InvalidArgument(
        path,
        "is not a KVRAID array; see `kvraid create` and `kvraid assemble`");
  }
  std::unique_ptr<HostDirectory> host;
  ArrayOptions options;
  uint64_t array_id = 0;
  std::vector<ListedDevice> listed;
  KVRAID_RETURN_IF_ERROR(HostDirectory::Lock(path, &host));
  KVRAID_RETURN_IF_ERROR(host->ReadOptions(&options));
  KVRAID_RETURN_IF_ERROR(host->ReadDeviceList(&array_id, &listed));

  ArrayReport failed{.path = path, .array_id = array_id};
  Roster roster;
  Status status =
      TakeRoster(array_id, listed, source, options.io_timeout, &roster);
  if (status.ok()) {
    std::unique_ptr<Array> opened(
        new Array(std::move(host), source, std::move(roster), options));
    status = opened->membership_.Health();
    if (status.ok()) status = opened->committer_.Start();
    if (status.ok()) {
      *array = std::move(opened);
      return status;
    }
    ReportMembers(opened->membership_, &failed);
  } else if (status.IsNotFound()) {
    status = Status::IOError("the array has failed", MessageOf(status));
    for (const Sighting& member : roster.members) {
      failed.members.push_back(
          {.path = member.path,
           .problem = member.label ? "foreign" : MessageOf(member.problem)});
    }
  } else {
    return status;
  }
  failed.state = ArrayReport::State::kFailed;
  failed.failure = MessageOf(status);
  if (report != nullptr && !status.IsNotSupported())
    *report = std::move(failed);
  return WithContext(path, status);
}

Array::Array(std::unique_ptr<HostDirectory> directory,
             const DeviceSource& source, Roster roster,
             const ArrayOptions& options)
    : directory_(std::move(directory)),
      membership_(std::move(roster), options),
      groups_(membership_, [this](GroupId id) { maintenance_.NoteDamage(id); }),
      ledger_(groups_.codec(), membership_.slots(), options),
      committer_(ledger_, groups_, directory_->staging_path()),
      volume_(ledger_, groups_),
      maintenance_(*directory_, source, ledger_, committer_, groups_) {
  if (const std::string reason = WhyNoIoUring(); !reason.empty()) {
    membership_.events().Add("using ordinary I/O, not io_uring: " + reason);
  }
  maintenance_.Start();
}

Array::~Array() {
  maintenance_.Stop();
  // If it fails, the next open recovers as after a crash.
  committer_.Close().PermitUncheckedError();
}

int64_t Array::Room(Claimant claimant) const {
  MutexLock lock(ledger_.mutex());
  const int64_t room = ledger_.budget().Room(ledger_.catalog(), claimant);
  const auto data =
      static_cast<int64_t>(ledger_.budget().AsData(std::abs(room)));
  return room < 0 ? -data : data;
}

uint64_t Array::DataCapacity() const {
  return ledger_.budget().AsData(ledger_.budget().capacity());
}

uint64_t Array::SealedBytes() const {
  MutexLock lock(ledger_.mutex());
  return ledger_.sealed_bytes();
}

Status Array::Failure() const {
  MutexLock lock(ledger_.mutex());
  return ledger_.failure();
}

ArrayReport Array::Report() {
  ArrayReport report{.path = path(), .activity = maintenance_.activity()};
  ReportMembers(membership_, &report);
  ReportContents(ledger_, &report);
  return report;
}

}  // namespace kvraid
