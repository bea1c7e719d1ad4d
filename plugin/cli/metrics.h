// An array's status as Prometheus metrics, for `kvraid status --prometheus` and
// `kvraid monitor --metrics`.

#ifndef KVRAID_PLUGIN_CLI_METRICS_H_
#define KVRAID_PLUGIN_CLI_METRICS_H_

#include <string>

#include "plugin/share/message.h"

namespace kvraid {

// Converts the answer to a "status" request to Prometheus's text format.
std::string AsPrometheus(const Message& status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_METRICS_H_
