#ifndef KVRAID_PLUGIN_ADMIN_STATUS_H_
#define KVRAID_PLUGIN_ADMIN_STATUS_H_

#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// These make what `kvraid status --json` prints.

// For an array that could not be opened, this is all that is known.
void DescribeArray(const ArrayReport& report, Message* status);
// With `count`, it first takes a liveness scan of the closed databases that are
// small.
void DescribeMount(Mount& mount, bool count, Message* status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_STATUS_H_
