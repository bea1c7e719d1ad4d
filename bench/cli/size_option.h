#ifndef KVRAID_BENCH_CLI_SIZE_OPTION_H_
#define KVRAID_BENCH_CLI_SIZE_OPTION_H_

#include <CLI/CLI.hpp>
#include <string>

#include "kvraid/settings/text.h"

namespace kvraid::bench {

// Turns "1K" into "1024" for CLI11.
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
