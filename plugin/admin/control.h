#ifndef KVRAID_PLUGIN_ADMIN_CONTROL_H_
#define KVRAID_PLUGIN_ADMIN_CONTROL_H_

// How a request from the `kvraid` command or a reader gets to an array: see
// share/socket.h. What a client may ask depends on who it is.
//
//   the holder's user, and root   anything
//   whoever can read the devices  the requests in share/reading.h, and status
//   anyone else                   status

#include <memory>
#include <string>

#include "devices/base/progress.h"
#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// Serves the socket for as long as `mount` lasts. A request keeps it open,
// unless another application wants the array.
void ServeControlSocket(const std::shared_ptr<Mount>& mount);

// Has the request performed by whichever process holds the array, or else by
// this one. If an application comes meanwhile, it gets the array, and is sent
// the request with "again" set.
Status AskArray(const std::string& directory, Message request,
                const Progress& progress, Message* answer);
// The same, but NotFound if no process holds the array.
Status AskHolder(const std::string& directory, const Message& request,
                 const Progress& progress, Message* answer);
// For a request that changes nothing, and so need not take the array. If it has
// failed, `report` describes it.
Status LookAtArray(const std::string& directory, const Message& request,
                   Message* answer, ArrayReport* report = nullptr);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_CONTROL_H_
