// What an operator can ask of an array. The same code serves the command when
// the array is idle, and the control socket when an application has it.

#ifndef KVRAID_PLUGIN_ADMIN_OPERATIONS_H_
#define KVRAID_PLUGIN_ADMIN_OPERATIONS_H_

#include "mapping/fs/mount.h"
#include "plugin/admin/message.h"

namespace kvraid {

// `request["operation"]` is status, list, read, gc, rebuild, scrub or replace.
Status Perform(const std::shared_ptr<Mount>& mount, const Message& request,
               const Progress& progress, Message* answer);

// The answer to status, which is also what `kvraid status --json` prints.
void DescribeArray(const ArrayReport& report, Message* status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_OPERATIONS_H_
