// How a request from the `kvraid` command or from a guest gets to an array.
// This has the holder's server for the control socket, and the command's ways
// to ask. share/socket.h has the protocol.
//
// What a client may ask depends on who it is:
//
//   the holder's user, and root   anything
//   whoever can read the devices  the requests in share/reading.h, and status
//   anyone else                   status

#ifndef KVRAID_PLUGIN_ADMIN_CONTROL_H_
#define KVRAID_PLUGIN_ADMIN_CONTROL_H_

#include <memory>
#include <string>

#include "devices/base/progress.h"
#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// Serves the control socket, on threads of its own, for as long as `mount`
// lasts. A request under way keeps the mount open. But if only requests are
// keeping it open, they are stopped when another application wants the array.
void ServeControlSocket(const std::shared_ptr<Mount>& mount);

// Has the request performed by whichever process holds the array in
// `directory`. If none does, this process takes the array and performs the
// request itself. If the array changes hands meanwhile, as when an application
// wants it, the request is sent to the new holder with "again" set.
Status AskArray(const std::string& directory, Message request,
                const Progress& progress, Message* answer);
// Sends the request to the process that holds the array. Returns NotFound if no
// process does.
Status AskHolder(const std::string& directory, const Message& request,
                 const Progress& progress, Message* answer);
// Makes a request that changes nothing, as a guest, without taking the array.
// If the array has failed, `report` describes the failure.
Status LookAtArray(const std::string& directory, const Message& request,
                   Message* answer, ArrayReport* report = nullptr);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_CONTROL_H_
