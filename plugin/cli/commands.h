// The subcommands that watch and maintain an array, and what all subcommands
// share. Each ...Command() function prints its outcome and returns the exit
// code, which is 0 for success, and 1 for a failure that has no code of its own
// below.

#ifndef KVRAID_PLUGIN_CLI_COMMANDS_H_
#define KVRAID_PLUGIN_CLI_COMMANDS_H_

#include <string>

#include "devices/new_device.h"
#include "kvraid/repair/reshaper.h"
#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

inline constexpr int kExitUsage = 2;
// `status` could not find out the array's state. It uses this code for bad
// usage too, since from `status` 2 means that the array has failed.
inline constexpr int kExitCannotTell = 4;
// `scrub`, `rebuild`, `replace` or `repair` found data that is beyond repair.
inline constexpr int kExitDataLost = 3;

enum class Format { kText, kJson, kPrometheus };

// Has the request performed by AskArray(), and shows a progress bar meanwhile.
Status Ask(const std::string& array, const Message& request, Message* answer);
// Finds the array that `path` is on. Fails if it is on none.
Status Locate(const std::string& path, ArrayPath* found);
// Gets the array's status without taking the array. A failed array is no error,
// and `status` then describes the failure. `count` is as in DescribeMount().
Status FetchStatus(const std::string& array, bool count, Message* status);

// Returns 0 if the array is healthy, 1 if it is degraded, 2 if it has failed,
// or kExitCannotTell.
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
