#ifndef KVRAID_PLUGIN_CLI_PLAN_COMMAND_H_
#define KVRAID_PLUGIN_CLI_PLAN_COMMAND_H_

#include <string>

#include "plugin/cli/commands.h"

namespace kvraid {

// As they were typed.
struct PlanArguments {
  int devices = 0;
  std::string size;
  std::string failure_rate = "1%";     // In a year; or a fraction, as 0.01.
  std::string rebuild_speed = "200M";  // In a second.
};

// Lists the geometries that fit, and returns the exit code.
int PlanCommand(const PlanArguments& arguments, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_PLAN_COMMAND_H_
