// The status that `kvraid monitor` leaves in a file in an array's directory.
// `kvraid status` falls back on it for users who may not read the devices of an
// idle array.

#ifndef KVRAID_PLUGIN_CLI_LAST_STATUS_H_
#define KVRAID_PLUGIN_CLI_LAST_STATUS_H_

#include <string>

#include "plugin/share/message.h"

namespace kvraid {

std::string LastStatusPath(const std::string& array);
// Returns false unless the file can be parsed, and its "good_until" time has
// not passed.
bool ReadLastStatus(const std::string& array, Message* status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_LAST_STATUS_H_
