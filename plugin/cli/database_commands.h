// The subcommands that act on one database, and need the array to themselves.
// Each prints its outcome and returns the exit code.

#ifndef KVRAID_PLUGIN_CLI_DATABASE_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_DATABASE_COMMANDS_H_

#include <string>

namespace kvraid {

int ImportCommand(const std::string& source, const std::string& target,
                  bool files_mode);
int ExportCommand(const std::string& source, const std::string& target);
int RepairCommand(const std::string& path, bool force);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_DATABASE_COMMANDS_H_
