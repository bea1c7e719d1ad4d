// The array's options: the settings that may differ each time it is opened. One
// table, kOptions in options.cc, has the name, unit, default, help and parser
// of each. The options file, KVRAID_OPTIONS, `kvraid set` and `kvraid options`
// all work from that table.
//
// To add an option:
//
//   1. Add a field to ArrayOptions, with no initializer. Make it a LiveOption
//      if a change can take effect while the array is open.
//   2. Add a row to kOptions, with a name in lower case, the default as text,
//      and one of the parsers above the table, whose bounds must allow the
//      default. For a LiveOption, end the row with Copy<&O::field>, or a change
//      will wait for the next open.
//   3. Add the row that `kvraid options` then prints to docs/options.md.
//      tests/package/docs_test.py checks that the two agree.
//   4. Read the field through Array::options(), or below the array through
//      Membership::options(). Read a LiveOption at each use, or else pass its
//      new value on in Mount::ChangeOptions().
//
// Options are not stored on the devices, so data that was written with one
// value must stay readable with any other.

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

// A value for every option. kOptions gives the meaning and the unit of each
// field. Only the LiveOption fields may change while other threads read.
struct ArrayOptions {
  static constexpr size_t kMaxSizeClasses = 16;
  enum class Mapping { kAuto, kLsm, kMemory };
  enum class Choice { kAuto, kYes, kNo };

  // Gives every option its default.
  ArrayOptions();

  // Parses `value` into the option `name`. Returns InvalidArgument, and changes
  // nothing, if the name is unknown or the value is bad.
  Status Set(std::string_view name, std::string_view value);
  // Calls Set() for each line of `name = value` in `text`. It stops at the
  // first error, which gives the line's number.
  Status SetAll(std::string_view text);
  // Copies only the live options from `other`, which is safe while other
  // threads read this object.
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

// One row of the table of options.
struct OptionInfo {
  std::string_view name;
  std::string_view unit;
  std::string_view default_value;  // As a user would type it.
  std::string_view help;
  // Sets the option's field from `text`. It may change the field even if it
  // fails.
  Status (*parse)(std::string_view text, ArrayOptions* options);
  // Copies the option's field. It is null unless a change can take effect while
  // the array is open.
  void (*copy_live)(const ArrayOptions& from, ArrayOptions* to) = nullptr;
};

// Returns every option, in the order in which they are shown to users.
std::span<const OptionInfo> OptionTable();
// Looks an option up by name, ignoring case and surrounding spaces. Returns
// InvalidArgument, with a list of all the names, if there is no such option.
Status FindOption(std::string_view name, const OptionInfo** option);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETTINGS_OPTIONS_H_
