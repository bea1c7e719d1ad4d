// The subcommands that watch and maintain an array. Each prints its outcome and
// returns the exit code.

#ifndef KVRAID_PLUGIN_CLI_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_COMMANDS_H_

#include <string>

#include "devices/new_device.h"
#include "kvraid/repair/reshaper.h"
#include "plugin/share/message.h"

namespace kvraid {

inline constexpr int kExitUsage = 2;
// From `status`, where 2 means that the array has failed.
inline constexpr int kExitCannotTell = 4;
// From `scrub`, `rebuild`, `replace` and `repair`.
inline constexpr int kExitDataLost = 3;

enum class Format { kText, kJson, kPrometheus };

// Has the request performed, and shows its progress.
Status Ask(const std::string& array, const Message& request, Message* answer);
// Finds the array that `path` is on, and the path below its root.
Status Locate(const std::string& path, std::string* array, std::string* below);
// The status of a failed array is no error. `count` is as in DescribeMount().
Status FetchStatus(const std::string& array, bool count, Message* status);

int StatusCommand(const std::string& array, Format format);

int GcCommand(const std::string& array, Format format);
int RebuildCommand(const std::string& array, Format format);
int ScrubCommand(const std::string& array, Format format);
int ReplaceCommand(const std::string& array, const std::string& old_device,
                   const std::string& new_device,
                   const NewDeviceOptions& options, Format format);
// With `wait`, it returns only when the data has spread to the new devices.
int AddCommand(const std::string& array, const Addition& addition, bool wait,
               Format format);
int RemoveDeviceCommand(const std::string& array, const std::string& device,
                        Format format);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_COMMANDS_H_
