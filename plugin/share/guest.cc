#include "plugin/share/guest.h"

#include <map>
#include <nlohmann/json.hpp>
#include <thread>

#include "devices/base/per_process.h"
#include "devices/base/shortage.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/mount/snapshots.h"
#include "plugin/share/reading.h"

namespace kvraid {
namespace {

// How long to wait for a holder. It is longer than opening the largest array
// takes.
constexpr std::chrono::minutes kTimeout{5};
constexpr std::chrono::milliseconds kPause{10};
constexpr size_t kMostIdleConnections = 4;

struct Guests {
  Mutex mutex;
  std::map<std::string, std::weak_ptr<Guest>> by_root GUARDED_BY(mutex);
};

bool IsReader(Mount& mount) { return mount.array().role() == Role::kReader; }

// Whether `mount` was opened only for reading, and a holder has come since.
bool IsOutOfDate(Mount& mount) {
  return IsReader(mount) && !mount.array().directory().locks().IsCurrent();
}

}  // namespace

Status Guest::Of(MountTable& mounts, const std::string& root,
                 std::shared_ptr<Guest>* guest) {
  Guests& guests = PerProcess<Guests>();
  MutexLock lock(guests.mutex);
  std::weak_ptr<Guest>& known = guests.by_root[root];
  // A guest is of no use once its directory has been removed and made again.
  if (!(*guest = known.lock()) || !(*guest)->locks_->DirectoryStillAtPath()) {
    std::unique_ptr<HostLocks> locks;
    KVRAID_RETURN_IF_ERROR(HostLocks::Take(root, Role::kReader, &locks));
    guest->reset(new Guest(mounts, root, std::move(locks)), [](Guest* unused) {
      if (!unused->owner_.in_child()) delete unused;
    });
    known = *guest;
  }
  return Status::OK();
}

Status Guest::Ask(const Message& request, Message* answer) {
  return Ask(request, PerformReading, answer, nullptr);
}

Status Guest::Ask(const Message& request, const Performer& perform,
                  Message* answer, ArrayReport* report) {
  return WithLink(
      [&](Link& link) { return AskBy(link, request, perform, answer); },
      report);
}

Status Guest::TakeSnapshot(Message request, FileDescriptor* pin,
                           std::string* path, Message* answer) {
  const auto take = [&](Link& link) {
    uint64_t number = NewPin();
    if (link.mount && IsReader(*link.mount) && !request.contains("use")) {
      KVRAID_RETURN_IF_ERROR(
          AskBy(link, {{"operation", "stat"}, {"path", request["path"]}},
                PerformReading, answer));
      number = PinForNextHolder(
          link.mount->array().directory().locks().found_stamp(),
          answer->at("inode"));
    }
    KVRAID_RETURN_IF_ERROR(locks_->Pin(number, pin));
    // A holder that came before the pin was taken may not have seen it, and so
    // may not have made the snapshot. Failing here makes WithLink() retry.
    if (link.mount && IsOutOfDate(*link.mount))
      return Status::Busy(root_, "in use by another process");
    request["pin"] = number;
    *path = PinnedPath(number);
    return AskBy(link, request, PerformReading, answer);
  };
  return WithLink(take, nullptr);
}

Status Guest::AskBy(Link& link, const Message& request,
                    const Performer& perform, Message* answer) {
  return link.mount ? perform(link.mount, request, answer)
                    : link.connection.Ask(request, IgnoreProgress, answer);
}

Status Guest::WithLink(const std::function<Status(Link&)>& use,
                       ArrayReport* report) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  const Deadline give_up = Clock::now() + kTimeout;
  for (int attempt = 0;; ++attempt) {
    Link link;
    const uint64_t stamp = locks_->Stamp();
    Status status =
        CatchShortage(root_, [&] { return TakeLink(&link, report); });
    // Busy is retried if there is any sign of a holder. It is also retried once
    // without one, since a holder may have come and gone and changed nothing.
    // After that, Busy means that the devices are in use through another host
    // directory.
    bool again =
        status.IsBusy() &&
        (MessageOf(status).starts_with("the array " + root_) ||
         locks_->HasOtherHolder() || locks_->Stamp() != stamp || attempt == 0);
    if (status.ok()) {
      status = CatchShortage(root_, [&] { return use(link); });
      again =
          !status.ok() && !status.IsTimedOut() &&
          (link.mount ? IsOutOfDate(*link.mount) : !link.connection.valid());
    }
    if (link.connection.valid()) {
      MutexLock lock(mutex_);
      if (idle_.size() < kMostIdleConnections)
        idle_.push_back(std::move(link.connection));
    }
    if (!again || Clock::now() > give_up) return status;
    if (attempt > 0) std::this_thread::sleep_for(kPause);
  }
}

Status Guest::TakeLink(Link* link, ArrayReport* report) {
  if ((link->mount = mounts_.Find(root_))) return Status::OK();
  MutexLock lock(mutex_);
  if (own_mount_ && IsOutOfDate(*own_mount_)) own_mount_.reset();
  if ((link->mount = own_mount_)) return Status::OK();
  if (!idle_.empty()) {
    link->connection = std::move(idle_.back());
    idle_.pop_back();
    return Status::OK();
  }
  if (Status status = Connection::Open(root_, &link->connection);
      !status.IsNotFound()) {
    if (status.ok()) link->connection.SetTimeout(kTimeout);
    return status;
  }

  // No holder is listening, so read the devices directly.
  const uint64_t stamp = locks_->Stamp();
  std::unique_ptr<Array> array;
  ArrayReport failed;
  Status status = Array::Open(root_, {.open = OpenDeviceForReading}, &array,
                              &failed, Role::kReader);
  // A holder that came meanwhile has changed what was being read.
  if (locks_->HasOtherHolder() || locks_->Stamp() != stamp)
    return Status::Busy("the array " + root_, "in use by another process");
  if (report != nullptr) *report = std::move(failed);
  KVRAID_RETURN_IF_ERROR(status);
  auto mount = std::make_shared<Mount>(std::move(array));
  KVRAID_RETURN_IF_ERROR(mount->Start());
  link->mount = own_mount_ = std::move(mount);
  return Status::OK();
}

}  // namespace kvraid
