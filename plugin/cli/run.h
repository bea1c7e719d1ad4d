// `kvraid run`, which starts an unchanged RocksDB program with the preload
// library. It refuses a program whose RocksDB that library could not reach.

#ifndef KVRAID_PLUGIN_CLI_RUN_H_
#define KVRAID_PLUGIN_CLI_RUN_H_

#include <string>
#include <vector>

namespace kvraid {

// Replaces this process by `command`, which is a program and its arguments.
// `settings` has array options, as lines of NAME=VALUE, which are passed on in
// the environment. Returns an exit code only if the program cannot be started.
int RunCommand(const std::string& settings,
               const std::vector<std::string>& command);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_RUN_H_
