// The control socket, through which the `kvraid` command reaches an array that
// an application has open. Only the application's user, and root, may use it.
//
// A message is its size, a u32, and then CBOR. The client sends a request. The
// server sends any number of {"done", "total"}, and then {"answer"} or
// {"error"}.

#ifndef KVRAID_PLUGIN_ADMIN_CONTROL_H_
#define KVRAID_PLUGIN_ADMIN_CONTROL_H_

#include <memory>
#include <string>

#include "mapping/fs/mount.h"
#include "plugin/admin/message.h"

namespace kvraid {

// Serves the socket for as long as `mount` lasts. A request keeps it open.
void ServeControlSocket(const std::shared_ptr<Mount>& mount);

// Has the request performed by whichever process has the array open, or else by
// this one. If it has failed, `report` describes it.
Status AskArray(const std::string& directory, const Message& request,
                const Progress& progress, Message* answer,
                ArrayReport* report = nullptr);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_CONTROL_H_
