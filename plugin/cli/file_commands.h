// The subcommands on an array's files and directories: `ls`, `cat`, `rm`, `mv`,
// `cp` and `checkpoint`. Each prints its outcome and returns the exit code.

#ifndef KVRAID_PLUGIN_CLI_FILE_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_FILE_COMMANDS_H_

#include <string>
#include <vector>

#include "plugin/cli/commands.h"

namespace kvraid {

int ListCommand(const std::string& path, Format format);
int CatCommand(const std::string& path);
// Goes on to the other paths if one cannot be removed.
int RemoveCommand(const std::vector<std::string>& paths, Format format);
int MoveCommand(const std::string& from, const std::string& to, Format format);
// Runs `kvraid cp`, or with `database_only` `kvraid checkpoint`. See Copy().
int CopyCommand(const std::string& from, const std::string& to,
                bool database_only, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_FILE_COMMANDS_H_
