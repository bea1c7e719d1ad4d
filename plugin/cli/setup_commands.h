#ifndef KVRAID_PLUGIN_CLI_SETUP_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_SETUP_COMMANDS_H_

// The subcommands that make, change and unmake an array. Each prints its
// outcome and returns the exit code.

#include <string>
#include <vector>

#include "kvraid/setup/create.h"
#include "plugin/cli/commands.h"

namespace kvraid {

int CreateCommand(const std::string& array, const ArrayPlan& plan);
int AssembleCommand(const std::string& array,
                    const std::vector<std::string>& devices, bool accept_loss);
// Each of `settings` is NAME=VALUE.
int SetCommand(const std::string& array,
               const std::vector<std::string>& settings, Format format);
// Unless `confirmed`, it asks on standard input.
int DestroyCommand(const std::string& array, bool confirmed, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_SETUP_COMMANDS_H_
