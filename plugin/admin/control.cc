#include "plugin/admin/control.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>
#include <nlohmann/json.hpp>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "plugin/admin/operations.h"
#include "plugin/db/process.h"

namespace kvraid {
namespace {

constexpr uint32_t kMaxRequestSize = 64 << 10;
constexpr uint32_t kMaxAnswerSize = 1 << 30;
constexpr int kMaxClients = 16;
constexpr std::chrono::milliseconds kProgressInterval{100};

// The socket's name. It goes by way of the directory's descriptor, since a path
// may be longer than an address can be.
class SocketAddress {
 public:
  explicit SocketAddress(const std::string& directory)
      : directory_(open(directory.c_str(), O_PATH | O_CLOEXEC)) {
    ("/proc/self/fd/" + std::to_string(directory_.get()) + "/")
        .append(HostDirectory::kControlSocket)
        .copy(address_.sun_path, sizeof address_.sun_path - 1);
  }

  const char* path() const { return address_.sun_path; }
  const sockaddr* get() const {
    return reinterpret_cast<const sockaddr*>(&address_);
  }
  socklen_t size() const { return sizeof address_; }

 private:
  const FileDescriptor directory_;
  sockaddr_un address_{AF_UNIX};
};

FileDescriptor NewSocket() {
  return FileDescriptor(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
}

bool Send(const FileDescriptor& peer, const Message& message) {
  std::string bytes(sizeof(uint32_t), '\0');
  Message::to_cbor(message, bytes);
  StoreFixed(bytes.data(),
             static_cast<uint32_t>(bytes.size() - sizeof(uint32_t)));
  for (std::string_view rest = bytes; !rest.empty();) {
    const ssize_t sent =
        send(peer.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno != EINTR) return false;
    rest.remove_prefix(std::max<ssize_t>(sent, 0));
  }
  return true;
}

bool ReceiveBytes(const FileDescriptor& peer, std::span<char> bytes) {
  while (!bytes.empty()) {
    const ssize_t got = recv(peer.get(), bytes.data(), bytes.size(), 0);
    if (got == 0 || (got < 0 && errno != EINTR)) return false;
    bytes = bytes.subspan(std::max<ssize_t>(got, 0));
  }
  return true;
}

bool Receive(const FileDescriptor& peer, uint32_t max_size, Message* message) {
  char size[sizeof(uint32_t)];
  if (!ReceiveBytes(peer, size) || LoadFixed<uint32_t>(size) > max_size)
    return false;
  std::string bytes(LoadFixed<uint32_t>(size), '\0');
  if (!ReceiveBytes(peer, bytes)) return false;
  *message =
      Message::from_cbor(bytes, /*strict=*/true, /*allow_exceptions=*/false);
  return message->is_object();
}

void ServeClient(const FileDescriptor& client,
                 const std::weak_ptr<Mount>& weak_mount) {
  // A client that stalls must not hold the array, or a rebuild, for good.
  const timeval patience{10, 0};
  setsockopt(client.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
  setsockopt(client.get(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  Message request;
  if (!Receive(client, kMaxRequestSize, &request)) return;
  Message answer;
  Status status;
  {
    const BackgroundWork work;
    const std::shared_ptr<Mount> mount = weak_mount.lock();
    if (!mount || !BackgroundWork::IsAllowed()) return;
    Deadline next_report;
    const auto progress = [&](uint64_t done, uint64_t total) {
      if (!BackgroundWork::IsAllowed()) return false;
      if (Clock::now() < next_report) return true;
      next_report = Clock::now() + kProgressInterval;
      return Send(client, {{"done", done}, {"total", total}});
    };
    status = CatchShortage("the request", [&] {
      return Perform(mount, request, progress, &answer);
    });
  }
  Send(client, status.ok() ? Message{{"answer", answer}}
                           : Message{{"error", MessageOf(status)}});
}

class ControlServer {
 public:
  explicit ControlServer(const std::shared_ptr<Mount>& mount)
      : address_(mount->array().path()), listener_(NewSocket()) {
    // A child that outlived this process would keep clients waiting.
    listener_.KeepFromChildren();
    unlink(address_.path());  // The array's lock is ours, so it is a leftover.
    if (fchmod(listener_.get(), S_IRUSR | S_IWUSR) != 0 ||
        bind(listener_.get(), address_.get(), address_.size()) != 0 ||
        listen(listener_.get(), kMaxClients) != 0) {
      mount->array().membership().events().Add(
          MessageOf(ErrnoStatus("no control socket", errno)));
      return;
    }
    thread_ =
        StartThread("kvraid-control",
                    [this, weak = std::weak_ptr(mount)] { Accept(weak); });
  }

  ~ControlServer() {
    if (!thread_.joinable()) return;
    unlink(address_.path());
    shutdown(listener_.get(), SHUT_RDWR);
    thread_.join();
  }

 private:
  void Accept(const std::weak_ptr<Mount>& mount) const {
    const auto token =
        std::make_shared<int>();  // Each client's thread has a copy.
    for (;;) {
      const auto client = std::make_shared<FileDescriptor>(
          accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
      if (!client->valid()) {
        if (errno == EINVAL) return;  // It was shut down.
        std::this_thread::sleep_for(kProgressInterval);
        continue;
      }
      client->KeepFromChildren();
      ucred peer{};
      socklen_t size = sizeof peer;
      if (getsockopt(client->get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) ==
              0 &&
          (peer.uid == geteuid() || peer.uid == 0) &&
          token.use_count() <= kMaxClients) {
        // Failing that, the client finds the socket closed.
        TryStartDetachedThread("kvraid-client", [client, mount, token] {
          ServeClient(*client, mount);
        });
      }
    }
  }

  const SocketAddress address_;
  const FileDescriptor listener_;
  std::thread thread_;
};

// NotFound if nobody is there, or the application ends before it answers.
Status AskApplication(const std::string& directory, const Message& request,
                      const Progress& progress, Message* answer) {
  const SocketAddress address(directory);
  const FileDescriptor server = NewSocket();
  if (connect(server.get(), address.get(), address.size()) != 0) {
    return errno == EACCES
               ? ErrnoStatus("only its owner may ask the array " + directory,
                             errno)
               : Status::NotFound();
  }
  Message reply;
  if (!Send(server, request)) return Status::NotFound();
  while (Receive(server, kMaxAnswerSize, &reply)) {
    if (reply.contains("error"))
      return Status::IOError(reply["error"].get<std::string>());
    if (reply.contains("answer")) {
      *answer = std::move(reply["answer"]);
      return Status::OK();
    }
    progress(reply.value("done", uint64_t{0}),
             reply.value("total", uint64_t{0}));
  }
  return Status::NotFound();
}

}  // namespace

void ServeControlSocket(const std::shared_ptr<Mount>& mount) {
  mount->Attach(std::make_shared<ControlServer>(mount));
}

Status AskArray(const std::string& directory, const Message& request,
                const Progress& progress, Message* answer,
                ArrayReport* report) {
  // While an application opens or closes the array, it has the lock and no
  // socket.
  constexpr int kAttempts = 10;
  Status status;
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    status = AskApplication(directory, request, progress, answer);
    if (!status.IsNotFound()) return status;
    std::shared_ptr<Mount> mount;
    status = Mounts().Open(directory, {}, &mount, report);
    if (status.IsBusy()) continue;
    KVRAID_RETURN_IF_ERROR(status);
    const Message& operation = request.at("operation");
    if (operation == "status" || operation == "list" || operation == "read") {
      mount->array().maintenance().IgnoreDamage();
    }
    status = Perform(mount, request, progress, answer);
    Mounts().StopLingering(*mount);
    break;
  }
  return status;
}

}  // namespace kvraid
