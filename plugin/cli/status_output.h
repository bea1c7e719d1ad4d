// Prints the answer to a "status" request for people, with each problem and
// what to do about it. The helpers that print any answer as JSON are here too.

#ifndef KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_
#define KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_

#include <string>
#include <vector>

#include "plugin/share/message.h"

namespace kvraid {

// The uses of space that add up to the capacity. Each has a field NAME_bytes in
// the status's "space".
inline constexpr const char* kSpaceParts[] = {"live",   "garbage", "mapping",
                                              "parity", "padding", "free"};
// The fields of a device's "errors".
inline constexpr const char* kErrorKinds[] = {"read", "write", "checksum",
                                              "slow"};

// Returns `message` as JSON, on one line unless `indent` is given. Bytes that
// are not UTF-8 become U+FFFD.
std::string Dump(const Message& message, int indent = -1);
void PrintJson(const Message& message);
// Something that is wrong with an array, and what the operator can do about it.
struct Problem {
  std::string what;
  std::vector<std::string> actions;
};
std::vector<Problem> ProblemsOf(const Message& status);

// Prints the array's state, its problems, and what to do about them.
void PrintHealth(const Message& status);
// Prints the health, and then the devices, the space and the history.
void PrintStatus(const Message& status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_
