// `kvraid monitor`, which polls an array's status without taking the array, and
// reports each change in its health. After each poll it also saves the status
// (see last_status.h), and the metrics if they are asked for.

#ifndef KVRAID_PLUGIN_CLI_MONITOR_H_
#define KVRAID_PLUGIN_CLI_MONITOR_H_

#include <string>

#include "plugin/cli/commands.h"

namespace kvraid {

struct MonitorArguments {
  double interval = 60;      // Between polls, in seconds.
  bool once = false;         // Poll once, and return.
  std::string command;       // For the shell to run on a change. May be empty.
  std::string metrics_file;  // Where to keep the metrics. May be empty.
};

// Prints a line, and runs the command, each time that the array's health
// changes. It also does so at the start, unless all is well. A command that
// fails is run again at the next poll. Returns the exit code, but only with
// `once` or if `array` is not an array.
int MonitorCommand(const std::string& array, const MonitorArguments& arguments,
                   Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_MONITOR_H_
