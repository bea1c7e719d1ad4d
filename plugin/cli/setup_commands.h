// The subcommands that make, configure and erase an array: `create`,
// `assemble`, `set` and `destroy`. Each prints its outcome and returns the exit
// code.

#ifndef KVRAID_PLUGIN_CLI_SETUP_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_SETUP_COMMANDS_H_

#include <string>
#include <vector>

#include "kvraid/setup/create.h"
#include "plugin/cli/commands.h"

namespace kvraid {

int CreateCommand(const std::string& array, const ArrayPlan& plan);
// Makes the array's directory again from its `devices`. With `accept_loss`, it
// gives up the writes that only other devices may have.
int AssembleCommand(const std::string& array,
                    const std::vector<std::string>& devices, bool accept_loss);
// Saves `settings`, each of which is NAME=VALUE, in the array's directory, and
// tells the array's holder if there is one.
int SetCommand(const std::string& array,
               const std::vector<std::string>& settings, Format format);
// Erases the array's devices. Unless `confirmed`, it first asks for a "yes" on
// standard input.
int DestroyCommand(const std::string& array, bool confirmed, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_SETUP_COMMANDS_H_
