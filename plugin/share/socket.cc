#include "plugin/share/socket.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>
#include <cstring>
#include <nlohmann/json.hpp>

#include "devices/base/coding.h"
#include "devices/base/shortage.h"
#include "kvraid/host/host_directory.h"

namespace kvraid {
namespace {

// 1.5 GiB, which is room for a value of the largest size.
constexpr uint32_t kMaxAnswerSize = 3U << 29;

// The address of the socket in a directory. It goes through a descriptor of the
// directory, since the directory's path may be too long for a sockaddr_un.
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

// Returns a socket that forked children do not share. A child that outlived
// this process would otherwise keep the other end waiting.
FileDescriptor NewSocket() {
  FileDescriptor made(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  made.KeepFromChildren();
  return made;
}

// A message for sendmsg() or recvmsg(), with room for a descriptor of each
// device.
struct Envelope {
  explicit Envelope(std::span<char> bytes) : data{bytes.data(), bytes.size()} {}

  iovec data;
  alignas(cmsghdr) char control[CMSG_SPACE(kMaxMembers * sizeof(int))] = {};
  msghdr header{.msg_iov = &data,
                .msg_iovlen = 1,
                .msg_control = control,
                .msg_controllen = sizeof control};
};

// Opens those of the array's devices that this process may read.
std::vector<FileDescriptor> OpenProofs(const std::string& directory) {
  std::unique_ptr<HostDirectory> host;
  DeviceList listed;
  std::vector<FileDescriptor> proofs;
  if (!HostDirectory::Open(directory, Role::kReader, &host).ok() ||
      !host->ReadList(HostDirectory::kDeviceList, &listed).ok())
    return proofs;
  for (const ListedDevice& device : listed.devices) {
    if (FileDescriptor proof = OpenAsProof(device.path);
        proof.valid() && proofs.size() < kMaxMembers)
      proofs.push_back(std::move(proof));
  }
  return proofs;
}

// Builds a message as it is parsed, and refuses one that nests so deep that the
// parser would overflow the application's stack.
class ShallowBuilder : public nlohmann::detail::json_sax_dom_parser<Message> {
 public:
  explicit ShallowBuilder(Message& message)
      : json_sax_dom_parser(message, /*allow_exceptions_=*/false) {}

  // NOLINTBEGIN(readability-identifier-naming): the library calls these.
  bool start_object(size_t /*size*/) {
    return ++depth_ < kDeepest && json_sax_dom_parser::start_object(SIZE_MAX);
  }
  bool start_array(size_t /*size*/) {
    return ++depth_ < kDeepest && json_sax_dom_parser::start_array(SIZE_MAX);
  }
  bool end_object() {
    return --depth_ >= 0 && json_sax_dom_parser::end_object();
  }
  bool end_array() { return --depth_ >= 0 && json_sax_dom_parser::end_array(); }
  // NOLINTEND(readability-identifier-naming)

 private:
  static constexpr int kDeepest = 16;
  int depth_ = 0;
};

bool ParseMessage(const std::string& bytes, Message* message) {
  ShallowBuilder builder(*message);
  return Message::sax_parse(bytes, &builder, Message::input_format_t::cbor) &&
         message->is_object();
}

using StatusMaker = Status (*)(const Slice&);
// The code of a kind of error is its index here. Codes are sent between
// processes, so the order must not change.
constexpr StatusMaker kKinds[] = {
    [](const Slice& text) { return Status::IOError(text); },
    [](const Slice& text) { return Status::PathNotFound(text); },
    [](const Slice& text) { return Status::NoSpace(text); },
    [](const Slice& text) { return Status::NotFound(text); },
    [](const Slice& text) { return Status::Corruption(text); },
    [](const Slice& text) { return Status::NotSupported(text); },
    [](const Slice& text) { return Status::InvalidArgument(text); },
    [](const Slice& text) { return Status::Busy(text); },
    [](const Slice& text) { return Status::TryAgain(text); },
};

}  // namespace

int CodeOf(const Status& status) {
  for (int code = 0; code < std::ssize(kKinds); ++code) {
    const Status sample = kKinds[code]("");
    if (sample.code() == status.code() && sample.subcode() == status.subcode())
      return code;
  }
  return 0;
}

Status StatusWith(int code, const std::string& message) {
  return kKinds[code >= 0 && code < std::ssize(kKinds) ? code : 0](message);
}

Status Listen(const std::string& directory, FileDescriptor* listener) {
  constexpr int kBacklog = 128;
  constexpr mode_t kForAnyone = 0666;
  const SocketAddress address(directory);
  *listener = NewSocket();
  // This process holds the array, so any socket that is there is a leftover.
  unlink(address.path());
  if (bind(listener->get(), address.get(), address.size()) != 0 ||
      listen(listener->get(), kBacklog) != 0)
    return ErrnoStatus("no control socket", errno);
  // If this fails, the umask decides who may connect.
  fchmodat(AT_FDCWD, address.path(), kForAnyone, AT_SYMLINK_NOFOLLOW);
  return Status::OK();
}

Status Connection::Open(const std::string& directory, Connection* connection) {
  const SocketAddress address(directory);
  FileDescriptor socket = NewSocket();
  if (!socket.valid()) return OpeningError("a socket", errno);
  if (connect(socket.get(), address.get(), address.size()) != 0)
    return errno == EACCES
               ? ErrnoStatus("the control socket of " + directory, errno)
               : Status::NotFound();
  connection->socket_ = std::move(socket);
  if (geteuid() != 0 && connection->PeerUser() != geteuid())
    connection->proofs_ = OpenProofs(directory);
  return Status::OK();
}

Connection::Connection(FileDescriptor socket) : socket_(std::move(socket)) {
  socket_.KeepFromChildren();
}

uid_t Connection::PeerUser() const {
  ucred peer{.uid = static_cast<uid_t>(-1)};
  socklen_t size = sizeof peer;
  getsockopt(socket_.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size);
  return peer.uid;
}

void Connection::SetTimeout(std::chrono::seconds timeout) {
  const timeval limit{timeout.count(), 0};
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO})
    setsockopt(socket_.get(), SOL_SOCKET, option, &limit, sizeof limit);
}

Status Connection::Ask(const Message& request, const Progress& progress,
                       Message* answer) {
  Message reply;
  errno = 0;
  for (const bool sent = Send(request);
       sent && Receive(kMaxAnswerSize, &reply, nullptr);) {
    if (reply.contains("error"))
      return StatusWith(reply.value("code", 0), reply["error"]);
    if (reply.contains("answer")) {
      *answer = std::move(reply["answer"]);
      return Status::OK();
    }
    progress(reply.value("done", uint64_t{0}),
             reply.value("total", uint64_t{0}));
  }
  const bool timed_out = errno == EAGAIN;
  socket_ = FileDescriptor();
  return timed_out
             ? Status::TimedOut(
                   "the process that holds the array does not answer")
             : Status::IOError("the process that holds the array has hung up");
}

bool Connection::ReceiveRequest(uint32_t max_size, Message* request,
                                std::vector<FileDescriptor>* proofs) {
  return Receive(max_size, request, proofs);
}

bool Connection::SendProgress(uint64_t done, uint64_t total) {
  return Send({{"done", done}, {"total", total}});
}

bool Connection::SendOutcome(const Status& status, Message answer) {
  if (!status.ok())
    return Send({{"error", MessageOf(status)}, {"code", CodeOf(status)}});
  Message reply;
  reply["answer"] = std::move(answer);
  return Send(reply);
}

bool Connection::Send(const Message& message) {
  std::string bytes(sizeof(uint32_t), '\0');
  Message::to_cbor(message, bytes);
  StoreFixed(bytes.data(),
             static_cast<uint32_t>(bytes.size() - sizeof(uint32_t)));
  for (std::span<char> rest = bytes; !rest.empty();) {
    Envelope envelope(rest);
    cmsghdr* rights = CMSG_FIRSTHDR(&envelope.header);
    *rights = {CMSG_LEN(proofs_.size() * sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    for (size_t i = 0; i < proofs_.size(); ++i)
      StoreFixed<unsigned>(
          reinterpret_cast<char*>(CMSG_DATA(rights)) + i * sizeof(int),
          proofs_[i].get());
    envelope.header.msg_controllen =
        proofs_.empty() ? 0 : CMSG_SPACE(proofs_.size() * sizeof(int));
    const ssize_t sent = sendmsg(socket_.get(), &envelope.header, MSG_NOSIGNAL);
    if (sent < 0 && errno == EINTR) continue;
    if (sent < 0) return false;
    proofs_.clear();
    rest = rest.subspan(sent);
  }
  return true;
}

bool Connection::Receive(uint32_t max_size, Message* message,
                         std::vector<FileDescriptor>* descriptors) {
  char size[sizeof(uint32_t)];
  if (!ReceiveBytes(size, descriptors) || LoadFixed<uint32_t>(size) > max_size)
    return false;
  std::string bytes(LoadFixed<uint32_t>(size), '\0');
  if (!ReceiveBytes(bytes, nullptr)) return false;
  return ParseMessage(bytes, message);
}

bool Connection::ReceiveBytes(std::span<char> bytes,
                              std::vector<FileDescriptor>* descriptors) {
  while (!bytes.empty()) {
    Envelope envelope(bytes);
    if (descriptors == nullptr) envelope.header.msg_controllen = 0;
    const ssize_t got =
        recvmsg(socket_.get(), &envelope.header, MSG_CMSG_CLOEXEC);
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) return false;
    const cmsghdr* rights = CMSG_FIRSTHDR(&envelope.header);
    for (size_t at = 0;
         descriptors != nullptr && rights != nullptr &&
         rights->cmsg_type == SCM_RIGHTS && CMSG_LEN(at) < rights->cmsg_len;
         at += sizeof(int))
      descriptors->emplace_back(LoadFixed<unsigned>(
          reinterpret_cast<const char*>(CMSG_DATA(rights)) + at));
    bytes = bytes.subspan(got);
  }
  return true;
}

}  // namespace kvraid
