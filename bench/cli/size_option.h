// Lets an option of kvraid-bench take a size with a suffix.

#ifndef KVRAID_BENCH_CLI_SIZE_OPTION_H_
#define KVRAID_BENCH_CLI_SIZE_OPTION_H_

#include <CLI/CLI.hpp>
#include <string>

#include "kvraid/settings/text.h"

namespace kvraid::bench {

// Returns a CLI11 transform that turns a size such as "1K" into "1024".
inline CLI::Validator SizeInBytes() {
  const auto to_bytes = [](std::string& text) -> std::string {
    uint64_t bytes = 0;
    const Status status = ParseSize(text, &bytes);
    if (!status.ok()) return MessageOf(status);
    text = std::to_string(bytes);
    return {};
  };
  return {to_bytes, "SIZE"};
}

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_CLI_SIZE_OPTION_H_
