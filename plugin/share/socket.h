// The control socket, through which other processes reach an array's holder.
//
// A message is its size in bytes, as a u32, and then that much CBOR. The client
// sends a request. The server sends any number of progress reports {"done",
// "total"}, and then either {"answer"} or {"error", "code"}. The client may
// then send another request.
//
// A client that is neither root nor the holder's user attaches open descriptors
// of the array's devices to its first request. These "proofs" show that it is
// allowed to read the array.

#ifndef KVRAID_PLUGIN_SHARE_SOCKET_H_
#define KVRAID_PLUGIN_SHARE_SOCKET_H_

#include <chrono>
#include <span>
#include <string>
#include <vector>

#include "devices/base/file_descriptor.h"
#include "devices/base/progress.h"
#include "plugin/share/message.h"

namespace kvraid {

// Makes the socket in the array's `directory`, and lets any user connect to it.
// The caller must hold the array.
Status Listen(const std::string& directory, FileDescriptor* listener);

// One end of a connection. Not thread-safe.
class Connection {
 public:
  // Connects to the socket in `directory`. Returns NotFound if nobody listens.
  static Status Open(const std::string& directory, Connection* connection);

  Connection() = default;
  explicit Connection(FileDescriptor socket);

  bool valid() const { return socket_.valid(); }
  // Returns the user of the process at the other end.
  uid_t PeerUser() const;
  // Sets the timeout. A send or a receive fails if it makes no progress for
  // that long.
  void SetTimeout(std::chrono::seconds timeout);

  // Sends a request, as a client, and waits for its outcome. If the server
  // hangs up or times out before it answers, the connection is no longer
  // valid().
  Status Ask(const Message& request, const Progress& progress, Message* answer);

  // These three are for a server. Each returns false if the client has gone or
  // timed out. ReceiveRequest() also does if the request is malformed, or
  // longer than `max_size` bytes.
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
  std::vector<FileDescriptor> proofs_;  // To go with the next message.
};

// These convert the kind of an error to a number, and back. The error's message
// is sent separately. A kind that has no number becomes an IOError.
int CodeOf(const Status& status);
Status StatusWith(int code, const std::string& message);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_SOCKET_H_
