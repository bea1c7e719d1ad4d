#ifndef KVRAID_PLUGIN_SHARE_SOCKET_H_
#define KVRAID_PLUGIN_SHARE_SOCKET_H_

// The control socket, through which other processes reach an array's holder.
//
// A message is its size, a u32, and then CBOR. The client sends a request. The
// server sends any number of {"done", "total"}, and then {"answer"} or
// {"error", "code"}. The client may then send another. Descriptors of the
// array's devices that come with the first request show that it may read them.

#include <chrono>
#include <span>
#include <string>
#include <vector>

#include "devices/base/file_descriptor.h"
#include "devices/base/progress.h"
#include "plugin/share/message.h"

namespace kvraid {

// Makes the socket in the array's `directory`, for anyone to connect to.
Status Listen(const std::string& directory, FileDescriptor* listener);

// One end of a connection. Not thread-safe.
class Connection {
 public:
  // NotFound if nobody listens.
  static Status Open(const std::string& directory, Connection* connection);

  Connection() = default;
  explicit Connection(FileDescriptor socket);

  bool valid() const { return socket_.valid(); }
  // The user at the other end.
  uid_t PeerUser() const;
  // A send or a receive fails if it makes no headway for that long.
  void SetPatience(std::chrono::seconds patience);

  // For a client. If the server goes before it answers, the connection is no
  // longer valid().
  Status Ask(const Message& request, const Progress& progress, Message* answer);

  // For a server. Each returns false if the client has gone.
  bool ReceiveRequest(uint32_t max_size, Message* request,
                      std::vector<FileDescriptor>* proofs);
  bool SendProgress(uint64_t done, uint64_t total);
  bool SendOutcome(const Status& status, Message answer);

 private:
  bool Send(const Message& message);
  bool Receive(uint32_t max_size, Message* message,
               std::vector<FileDescriptor>* descriptors);
  bool ReceiveBytes(std::span<char> bytes,
                    std::vector<FileDescriptor>* descriptors);

  FileDescriptor socket_;
  std::vector<FileDescriptor> proofs_;  // Until they have been sent.
};

// A status as a number, and back. Its message travels apart.
int CodeOf(const Status& status);
Status StatusWith(int code, const std::string& message);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_SOCKET_H_
