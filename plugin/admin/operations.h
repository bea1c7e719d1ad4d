#ifndef KVRAID_PLUGIN_ADMIN_OPERATIONS_H_
#define KVRAID_PLUGIN_ADMIN_OPERATIONS_H_

// What an operator can ask of an array. The same code serves the command when
// the array is idle, and the control socket when another process holds it.

#include "devices/base/progress.h"
#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// The most that one request to upload carries.
inline constexpr uint32_t kBytesPerUpload = 8 << 20;

// `request["operation"]` says which: see the table in the source, and
// share/reading.h. A request that has "again" may have been begun already.
Status Perform(const std::shared_ptr<Mount>& mount, const Message& request,
               const Progress& progress, Message* answer);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_OPERATIONS_H_
