// The answer to a status request, for people and for monitoring.

#ifndef KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_
#define KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_

#include "plugin/admin/message.h"

namespace kvraid {

// Bytes that are not UTF-8 become U+FFFD.
void PrintJson(const Message& message);
// The state, what is wrong, and what to do about it.
void PrintHealth(const Message& status);
void PrintStatus(const Message& status);
void PrintPrometheus(const Message& status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_
