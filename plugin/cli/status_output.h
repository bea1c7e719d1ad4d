// The answer to a status request, for people.

#ifndef KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_
#define KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_

#include <string>
#include <vector>

#include "plugin/share/message.h"

namespace kvraid {

inline constexpr const char* kSpaceParts[] = {"live",   "garbage", "mapping",
                                              "parity", "padding", "free"};
inline constexpr const char* kErrorKinds[] = {"read", "write", "checksum",
                                              "slow"};

// Bytes that are not UTF-8 become U+FFFD.
std::string Dump(const Message& message, int indent = -1);
void PrintJson(const Message& message);
// What is wrong, each with what to do about it.
struct Problem {
  std::string what;
  std::vector<std::string> actions;
};
std::vector<Problem> ProblemsOf(const Message& status);

// The state, what is wrong, and what to do about it.
void PrintHealth(const Message& status);
void PrintStatus(const Message& status);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_STATUS_OUTPUT_H_
