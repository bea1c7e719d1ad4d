// Describes an array's state as JSON. This is the answer to a "status" request,
// and what `kvraid status --json` prints. The command's text and its metrics
// are made from it too.

#ifndef KVRAID_PLUGIN_ADMIN_STATUS_H_
#define KVRAID_PLUGIN_ADMIN_STATUS_H_

#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// Sets `status` to what `report` says. For an array that could not be opened,
// this is all that is known.
void DescribeArray(const ArrayReport& report, Message* status);
// Sets `status` to the full description of an open array. With `count`, it
// first runs a liveness scan of each small database that is not open for
// writing, so that its live and garbage bytes are exact.
void DescribeMount(Mount& mount, bool count, Message* status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_STATUS_H_
