#ifndef KVRAID_PLUGIN_CLI_METRICS_H_
#define KVRAID_PLUGIN_CLI_METRICS_H_

#include <string>

#include "plugin/share/message.h"

namespace kvraid {

// The answer to a status request, in the text format of Prometheus.
std::string AsPrometheus(const Message& status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_METRICS_H_
