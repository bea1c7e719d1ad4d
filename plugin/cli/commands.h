// The subcommands that act on an array. Each prints its outcome and returns the
// exit code.

#ifndef KVRAID_PLUGIN_CLI_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_COMMANDS_H_

#include <string>
#include <vector>

#include "kvraid/setup.h"

namespace kvraid {

inline constexpr int kExitUsage = 2;
// From `status`, where 2 means that the array has failed.
inline constexpr int kExitCannotTell = 4;
// From `scrub`, `rebuild`, `replace` and `repair`.
inline constexpr int kExitDataLost = 3;

enum class Format { kText, kJson, kPrometheus };

int CreateCommand(const std::string& array, const ArrayPlan& plan);
int AssembleCommand(const std::string& array,
                    const std::vector<std::string>& devices, bool accept_loss);
int StatusCommand(const std::string& array, Format format);
int ListCommand(const std::string& path, Format format);
int CatCommand(const std::string& path);
int GcCommand(const std::string& array, Format format);
int RebuildCommand(const std::string& array, Format format);
int ScrubCommand(const std::string& array, Format format);
int ReplaceCommand(const std::string& array, const std::string& old_device,
                   const std::string& new_device,
                   const NewDeviceOptions& options, Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_COMMANDS_H_
