#ifndef KVRAID_PLUGIN_CLI_RUN_H_
#define KVRAID_PLUGIN_CLI_RUN_H_

#include <string>
#include <vector>

namespace kvraid {

// Becomes `command`, with the preload library and with `settings` as lines of
// options. It returns, with the exit code, only if it cannot.
int RunCommand(const std::string& settings,
               const std::vector<std::string>& command);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_RUN_H_
