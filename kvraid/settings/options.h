#ifndef KVRAID_KVRAID_SETTINGS_OPTIONS_H_
#define KVRAID_KVRAID_SETTINGS_OPTIONS_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "devices/base/status.h"

namespace kvraid {

// An option that one thread may change while others read it.
template <typename T>
class LiveOption {
 public:
  LiveOption() = default;
  LiveOption(const LiveOption& other) : value_(*other) {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it is harmless.
  LiveOption& operator=(const LiveOption& other) { return *this = *other; }
  LiveOption& operator=(T value) {
    value_.store(value, std::memory_order_relaxed);
    return *this;
  }

  T operator*() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<T> value_;
};

// Settings that may differ each time an array is opened. OptionTable() gives
// the meaning and the default of each.
struct ArrayOptions {
  static constexpr size_t kMaxSizeClasses = 16;
  enum class Mapping { kAuto, kLsm, kMemory };
  enum class Choice { kAuto, kYes, kNo };

  ArrayOptions();

  Status Set(std::string_view name, std::string_view value);
  // Lines of `name = value`.
  Status SetAll(std::string_view text);
  // Copies the live options alone, which is safe while other threads read.
  void TakeLive(const ArrayOptions& other);

  LiveOption<uint64_t> inline_limit;
  std::vector<uint64_t> size_classes;
  uint64_t chunk_size;
  uint64_t pack;
  LiveOption<std::chrono::milliseconds> commit_interval;
  uint64_t staging_size;
  LiveOption<uint64_t> file_cache;
  Mapping mapping;
  LiveOption<uint64_t> gc_threshold;
  LiveOption<uint64_t> gc_min_garbage;
  LiveOption<uint64_t> gc_idle_garbage;
  LiveOption<std::chrono::milliseconds> slow_read;
  LiveOption<std::chrono::milliseconds> io_timeout;
  LiveOption<uint64_t> rebuild_rate;
  LiveOption<Choice> discard;
  Choice multihost;
  std::chrono::milliseconds multihost_lease;
  LiveOption<uint64_t> keep_removed;
  LiveOption<bool> values_bypass_file_system;
};

struct OptionInfo {
  std::string_view name;
  std::string_view unit;
  std::string_view default_value;
  std::string_view help;
  Status (*parse)(std::string_view text, ArrayOptions* options);
  // Null unless a change can take effect while the array is open.
  void (*copy_live)(const ArrayOptions& from, ArrayOptions* to) = nullptr;
};

std::span<const OptionInfo> OptionTable();
// InvalidArgument if there is no such option. Case and spaces do not count.
Status FindOption(std::string_view name, const OptionInfo** option);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETTINGS_OPTIONS_H_
