// The subcommands that act on one database: `import`, `export` and `repair`.
// Each prints its outcome and returns the exit code. An import or a repair is
// performed by the array's holder, whereas an export only reads, and runs in
// this process.

#ifndef KVRAID_PLUGIN_CLI_DATABASE_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_DATABASE_COMMANDS_H_

#include <string>

#include "plugin/cli/commands.h"

namespace kvraid {

int ImportCommand(const std::string& source, const std::string& target,
                  bool files_mode, Format format);
int ExportCommand(const std::string& source, const std::string& target,
                  Format format);
int RepairCommand(const std::string& path, bool force, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_DATABASE_COMMANDS_H_
