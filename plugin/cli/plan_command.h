// `kvraid plan`, which compares the geometries that fit a number of devices by
// their space, write cost and odds of losing data, and recommends one. It
// touches no device.

#ifndef KVRAID_PLUGIN_CLI_PLAN_COMMAND_H_
#define KVRAID_PLUGIN_CLI_PLAN_COMMAND_H_

#include <string>

#include "plugin/cli/commands.h"

namespace kvraid {

// The command's arguments, as they were typed.
struct PlanArguments {
  int devices = 0;
  std::string size;  // Of each device, such as "4T".
  // The share of devices that fail in a year, as a percentage or a fraction.
  std::string failure_rate = "1%";
  std::string rebuild_speed = "200M";  // In bytes per second.
};

// Lists the geometries that fit, and returns the exit code.
int PlanCommand(const PlanArguments& arguments, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_PLAN_COMMAND_H_
