// Performs the requests that an operator can make of an array, such as status,
// scrub and replace. The same code runs in the `kvraid` command when the array
// is idle, and behind the control socket when another process holds it.

#ifndef KVRAID_PLUGIN_ADMIN_OPERATIONS_H_
#define KVRAID_PLUGIN_ADMIN_OPERATIONS_H_

#include "devices/base/progress.h"
#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// The most bytes that one "upload" request carries.
inline constexpr uint32_t kBytesPerUpload = 8 << 20;

// Performs the request that `request["operation"]` names: one of kOperations in
// operations.cc, or one of those in share/reading.h. A request with "again" set
// may have been begun by an earlier holder. A malformed request gets
// InvalidArgument. It is for the caller to check that the client may make it.
Status Perform(const std::shared_ptr<Mount>& mount, const Message& request,
               const Progress& progress, Message* answer);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_OPERATIONS_H_
