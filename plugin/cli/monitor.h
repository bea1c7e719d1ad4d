#ifndef KVRAID_PLUGIN_CLI_MONITOR_H_
#define KVRAID_PLUGIN_CLI_MONITOR_H_

#include <string>

#include "plugin/cli/commands.h"

namespace kvraid {

struct MonitorArguments {
  double interval = 60;  // In seconds.
  bool once = false;
  std::string command;  // For the shell.
  std::string metrics_file;
};

// Prints a line, and runs the command, each time that the array's health
// changes. At the start it does so unless all is well. Returns the exit code.
int MonitorCommand(const std::string& array, const MonitorArguments& arguments,
                   Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_MONITOR_H_
