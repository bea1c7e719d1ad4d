// The status that `kvraid monitor` leaves in an array's directory, for users
// who may not read the devices.

#ifndef KVRAID_PLUGIN_CLI_LAST_STATUS_H_
#define KVRAID_PLUGIN_CLI_LAST_STATUS_H_

#include <string>

#include "plugin/share/message.h"

namespace kvraid {

std::string LastStatusPath(const std::string& array);
// Returns false unless there is such a status, and it is recent.
bool ReadLastStatus(const std::string& array, Message* status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_LAST_STATUS_H_
