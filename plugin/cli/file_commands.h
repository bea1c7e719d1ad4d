#ifndef KVRAID_PLUGIN_CLI_FILE_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_FILE_COMMANDS_H_

// The subcommands on an array's files and directories. Each prints its outcome
// and returns the exit code.

#include <string>
#include <vector>

#include "plugin/cli/commands.h"

namespace kvraid {

int ListCommand(const std::string& path, Format format);
int CatCommand(const std::string& path);
int RemoveCommand(const std::vector<std::string>& paths, Format format);
int MoveCommand(const std::string& from, const std::string& to, Format format);
// See Copy(). With `database_only` it is `kvraid checkpoint`.
int CopyCommand(const std::string& from, const std::string& to,
                bool database_only, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_FILE_COMMANDS_H_
