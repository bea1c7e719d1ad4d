#ifndef KVRAID_KVRAID_OPTIONS_H_
#define KVRAID_KVRAID_OPTIONS_H_

#include <chrono>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "devices/base/status.h"

namespace kvraid {

// Settings that may differ each time an array is opened. OptionTable() gives
// the meaning and the default of each.
struct ArrayOptions {
  static constexpr size_t kMaxSizeClasses = 16;
  enum class Mapping { kLsm, kMemory };

  ArrayOptions();

  Status Set(std::string_view name, std::string_view value);
  // Lines of `name = value`.
  Status SetAll(std::string_view text);

  uint64_t inline_limit;
  std::vector<uint64_t> size_classes;
  uint64_t chunk_size;
  uint64_t pack;
  std::chrono::milliseconds commit_interval;
  uint64_t staging_size;
  uint64_t file_cache;
  Mapping mapping;
  uint64_t gc_threshold;
  uint64_t gc_min_garbage;
  uint64_t gc_idle_garbage;
  std::chrono::milliseconds slow_read;
  std::chrono::milliseconds io_timeout;
  uint64_t rebuild_rate;
};

struct OptionInfo {
  std::string_view name;
  std::string_view unit;
  std::string_view default_value;
  std::string_view help;
  Status (*parse)(std::string_view text, ArrayOptions* options);
};

std::span<const OptionInfo> OptionTable();

}  // namespace kvraid

#endif  // KVRAID_KVRAID_OPTIONS_H_
