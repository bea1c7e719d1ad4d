#include "plugin/admin/control.h"

#include <absl/cleanup/cleanup.h>
#include <fcntl.h>
#include <sys/socket.h>

#include <cerrno>
#include <nlohmann/json.hpp>
#include <set>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "plugin/admin/operations.h"
#include "plugin/env/process.h"
#include "plugin/share/guest.h"
#include "plugin/share/reading.h"

namespace kvraid {
namespace {

// The limits on connected clients, each of which has a thread. Owners are the
// holder's user and root. A client over the limit is hung up on, and retries.
constexpr int kMostOwners = 128;
constexpr int kMostOthers = 128;
constexpr uint32_t kLargestRequest = 64 << 10;
constexpr uint32_t kLargestRequestOfOwner = 2 * kBytesPerUpload;
// The server's timeout. A client that stalls must not keep the array open, or
// hold up a rebuild, for good.
constexpr std::chrono::seconds kServerTimeout{10};
constexpr std::chrono::minutes kClientTimeout{5};
constexpr std::chrono::milliseconds kProgressInterval{100};
constexpr std::chrono::milliseconds kPause{20};

// What a client may ask: the rows of the table in control.h, from the bottom
// up.
enum class Rank { kMonitor, kReader, kOwner };

// What the threads of one socket share.
struct Service {
  std::weak_ptr<Mount> mount;
  std::atomic<int> owners = 0;
  std::atomic<int> others = 0;
  std::atomic<int> requests = 0;  // Those under way. Each holds the mount.
};

// Whether whoever sent `proofs` could have read the array without this process.
// The descriptors must be open for reading, on enough members to decode the
// data.
bool ProveReadAccess(Array& array, std::span<const FileDescriptor> proofs) {
  std::set<std::string> readable;
  for (const FileDescriptor& proof : proofs) {
    const int flags = fcntl(proof.get(), F_GETFL);
    if (flags >= 0 && (flags & O_PATH) == 0 &&
        ((flags & O_ACCMODE) == O_RDONLY || (flags & O_ACCMODE) == O_RDWR))
      readable.insert(
          DeviceIdentity("/proc/self/fd/" + std::to_string(proof.get())));
  }
  const Membership& membership = array.membership();
  const auto count = std::ranges::count_if(
      membership.Report(), [&](const MemberReport& member) {
        return member.whole() && readable.contains(DeviceIdentity(member.path));
      });
  return count >=
         membership.label().FilledSlots() - membership.geometry().parity;
}

Status CheckAllowed(Rank rank, Message& request) {
  const Message& operation = request["operation"];
  if (rank == Rank::kOwner || !operation.is_string()) return Status::OK();
  // Only an owner may ask for a liveness scan, which is work for the holder and
  // writes to the array.
  if (operation == "status") request["count"] = false;
  const bool reading = IsReading(operation.get<std::string>());
  if (operation == "status" || (reading && rank == Rank::kReader))
    return Status::OK();
  return ErrnoStatus(
      reading
          ? "only a user who may read the array's devices may read the array"
          : "only the user whose process holds the array, or root, may change "
            "it",
      EACCES);
}

// Returns true, and promises to let go of the array, if an application waits
// for it and this process does not need it. That is so if this process is a
// command, or if its `requests` under way are the only users of `mount`.
bool GivesWay(const std::shared_ptr<Mount>& mount, int requests) {
  const HostLocks& locks = mount->array().directory().locks();
  if ((mount->array().role() != Role::kCommand &&
       mount.use_count() > requests) ||
      !locks.IsWanted())
    return false;
  locks.PromiseToLetGo();
  return true;
}

// Receives and answers one request, and raises `*rank` if the client proves
// that it may read. Returns false to hang up on the client, which will then ask
// the next holder.
bool ServeRequest(Connection& client, Service& service, Rank* rank) {
  Message request;
  std::vector<FileDescriptor> proofs;
  if (!client.ReceiveRequest(
          *rank == Rank::kOwner ? kLargestRequestOfOwner : kLargestRequest,
          &request, &proofs))
    return false;
  Message answer;
  Status status;
  bool leaving = false;
  {
    const BackgroundWork work;
    const std::shared_ptr<Mount> mount = service.mount.lock();
    ++service.requests;
    const absl::Cleanup counted = [&service] { --service.requests; };
    const auto must_leave = [&] {
      return leaving = leaving || !BackgroundWork::IsAllowed() ||
                       GivesWay(mount, service.requests);
    };
    if (!mount || must_leave()) return false;
    if (*rank == Rank::kMonitor && !proofs.empty() &&
        ProveReadAccess(mount->array(), proofs))
      *rank = Rank::kReader;
    proofs.clear();
    Deadline next_report;
    const auto progress = [&](uint64_t done, uint64_t total) {
      if (must_leave()) return false;
      if (Clock::now() < next_report) return true;
      next_report = Clock::now() + kProgressInterval;
      return client.SendProgress(done, total);
    };
    status = CheckAllowed(*rank, request);
    if (status.ok())
      status = CatchShortage("the request", [&] {
        return Perform(mount, request, progress, &answer);
      });
    leaving = leaving || !BackgroundWork::IsAllowed();
  }
  return !(leaving && !status.ok()) &&
         client.SendOutcome(status, std::move(answer));
}

class ControlServer {
 public:
  explicit ControlServer(const std::shared_ptr<Mount>& mount)
      : path_(mount->array().directory().File(HostDirectory::kControlSocket)) {
    service_->mount = mount;
    if (const Status status = Listen(mount->array().path(), &listener_);
        !status.ok()) {
      mount->array().membership().events().Add(MessageOf(status));
      return;
    }
    thread_ = StartThread("kvraid-control", [this] { Accept(); });
  }
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;

  ~ControlServer() {
    if (!thread_.joinable()) return;
    unlink(path_.c_str());
    shutdown(listener_.get(), SHUT_RDWR);
    thread_.join();
  }

 private:
  void Accept() const {
    for (;;) {
      FileDescriptor socket(
          accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
      if (!socket.valid() && errno == EINVAL) return;  // It was shut down.
      // After a failure, as for lack of descriptors or memory, pause before the
      // next try. A client that was accepted finds its socket closed.
      if (!socket.valid() || !CatchShortage("a client", [&] {
                                return Admit(std::move(socket));
                              }).ok())
        std::this_thread::sleep_for(kPause);
    }
  }

  Status Admit(FileDescriptor socket) const {
    const auto client = std::make_shared<Connection>(std::move(socket));
    const bool is_owner =
        client->PeerUser() == geteuid() || client->PeerUser() == 0;
    std::atomic<int>& connected =
        is_owner ? service_->owners : service_->others;
    const std::shared_ptr<void> connection_count(
        nullptr, [service = service_, &connected](void*) { --connected; });
    if (++connected > (is_owner ? kMostOwners : kMostOthers))
      return Status::OK();
    client->SetTimeout(kServerTimeout);
    TryStartDetachedThread("kvraid-client", [client, connection_count, is_owner,
                                             service = service_] {
      CatchShortage("a client", [&] {
        for (Rank rank = is_owner ? Rank::kOwner : Rank::kMonitor;
             ServeRequest(*client, *service, &rank);) {
        }
        return Status::OK();
      }).PermitUncheckedError();
    });
    return Status::OK();
  }

  const std::string path_;
  const std::shared_ptr<Service> service_ = std::make_shared<Service>();
  FileDescriptor listener_;
  std::thread thread_;
};

// Sends the request over a new connection. Returns NotFound only if nobody
// listens, and Aborted if the holder goes before it answers.
Status AskOnce(const std::string& directory, const Message& request,
               const Progress& progress, Message* answer) {
  Connection holder;
  KVRAID_RETURN_IF_ERROR(Connection::Open(directory, &holder));
  Status status = holder.Ask(request, progress, answer);
  if (status.IsNotFound()) return Status::IOError(MessageOf(status));
  return holder.valid() ? status : Status::Aborted(MessageOf(status));
}

// Performs the request in this process. Returns Aborted only if it has given
// way to an application.
Status PerformHere(const std::shared_ptr<Mount>& mount, const Message& request,
                   const Progress& progress, Message* answer) {
  bool gave_way = GivesWay(mount, 0);
  const auto watch = [&](uint64_t done, uint64_t total) {
    gave_way = gave_way || GivesWay(mount, 0);
    return !gave_way && progress(done, total);
  };
  Status status =
      gave_way ? Status::Aborted() : Perform(mount, request, watch, answer);
  // Unless an application waits, keep the array open for a moment, since the
  // command may have more requests to make.
  gave_way ? Mounts().StopLingering(*mount) : Mounts().Linger(mount);
  if (status.ok() || gave_way)
    return status.ok() ? status
                       : Status::Aborted("an application has taken the array");
  return status.IsAborted() ? Status::IOError(MessageOf(status)) : status;
}

}  // namespace

void ServeControlSocket(const std::shared_ptr<Mount>& mount) {
  mount->Attach(std::make_shared<ControlServer>(mount));
}

Status AskArray(const std::string& directory, Message request,
                const Progress& progress, Message* answer) {
  std::unique_ptr<HostLocks> locks;
  KVRAID_RETURN_IF_ERROR(HostDirectory::CheckIsHostDirectory(directory));
  KVRAID_RETURN_IF_ERROR(HostLocks::Take(directory, Role::kReader, &locks));
  // If opening stays Busy for this long with no holder, the devices are in use
  // through another host directory.
  constexpr std::chrono::seconds kLongestHandover{3};
  for (Deadline since = Clock::now(), held = since;;
       std::this_thread::sleep_for(kPause)) {
    const Deadline start = Clock::now();
    std::shared_ptr<Mount> mount = Mounts().Find(directory);
    Status status = mount ? Status::NotFound()
                          : AskOnce(directory, request, progress, answer);
    if (status.IsNotFound()) {
      // While a process opens or closes the array, it has the lock and no
      // socket.
      if (locks->HasOtherHolder() && !mount) held = Clock::now();
      status =
          mount ? Status::OK()
                : Mounts().Open(directory, {}, &mount, nullptr, Role::kCommand);
      if (status.IsBusy() && Clock::now() < std::min(held + kLongestHandover,
                                                     since + kClientTimeout))
        continue;
      if (status.ok()) status = PerformHere(mount, request, progress, answer);
    }
    if (!status.IsAborted()) return status;
    // Give up only if the holder keeps hanging up at once, which means that it
    // has too many clients. An attempt that lasted longer restarts the timeout.
    if (Clock::now() - start > kProgressInterval) since = Clock::now();
    if (Clock::now() > since + kClientTimeout) return status;
    held = Clock::now();
    request["again"] = true;
  }
}

Status AskHolder(const std::string& directory, const Message& request,
                 const Progress& progress, Message* answer) {
  std::unique_ptr<HostLocks> locks;
  KVRAID_RETURN_IF_ERROR(HostLocks::Take(directory, Role::kReader, &locks));
  for (const Deadline give_up = Clock::now() + kClientTimeout;;
       std::this_thread::sleep_for(kPause)) {
    const bool held = locks->HasOtherHolder();
    Status status = AskOnce(directory, request, progress, answer);
    if (!(status.IsAborted() || (status.IsNotFound() && held)) ||
        Clock::now() > give_up)
      return status;
  }
}

Status LookAtArray(const std::string& directory, const Message& request,
                   Message* answer, ArrayReport* report) {
  std::shared_ptr<Guest> guest;
  KVRAID_RETURN_IF_ERROR(HostDirectory::CheckIsHostDirectory(directory));
  KVRAID_RETURN_IF_ERROR(Guest::Of(Mounts(), directory, &guest));
  const auto perform = [](const std::shared_ptr<Mount>& mount,
                          const Message& asked, Message* told) {
    return Perform(mount, asked, IgnoreProgress, told);
  };
  Status status = guest->Ask(request, perform, answer, report);
  Mounts().Linger(guest);
  return status;
}

}  // namespace kvraid
