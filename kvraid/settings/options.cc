#include "kvraid/settings/options.h"

#include <optional>
#include <string>

#include "devices/base/coding.h"
#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = 1024 * kKiB;
constexpr uint64_t kHour = 3'600'000;  // In milliseconds.

Status CheckRange(uint64_t value, uint64_t low, uint64_t high) {
  if (value >= low && value <= high) return Status::OK();
  return Status::InvalidArgument(std::to_string(value) + " is not between " +
                                 std::to_string(low) + " and " +
                                 std::to_string(high));
}

// The parsers for OptionInfo::parse follow. `kField` is the member of
// ArrayOptions to set, and `kLow` and `kHigh` are inclusive bounds.
template <auto kField, uint64_t kLow, uint64_t kHigh>
Status Size(std::string_view text, ArrayOptions* options) {
  uint64_t bytes = 0;
  KVRAID_RETURN_IF_ERROR(ParseSize(text, &bytes));
  options->*kField = bytes;
  return CheckRange(bytes, kLow, kHigh);
}

template <auto kField, uint64_t kHigh>
Status Number(std::string_view text, ArrayOptions* options) {
  uint64_t number = 0;
  KVRAID_RETURN_IF_ERROR(ParseNumber(text, &number));
  options->*kField = number;
  return CheckRange(number, 0, kHigh);
}

template <auto kField>
Status Percent(std::string_view text, ArrayOptions* options) {
  if (text.ends_with('%')) text.remove_suffix(1);
  return Number<kField, 100>(text, options);
}

// Parses a time from `kLow` milliseconds to an hour. A bare number is in
// milliseconds.
template <auto kField, uint64_t kLow = 1>
Status Milliseconds(std::string_view text, ArrayOptions* options) {
  uint64_t scale = 1;
  if (text.ends_with("ms")) {
    text.remove_suffix(2);
  } else if (text.ends_with('s')) {
    text.remove_suffix(1);
    scale = 1000;
  }
  uint64_t number = 0;
  KVRAID_RETURN_IF_ERROR(ParseNumber(text, &number));
  KVRAID_RETURN_IF_ERROR(
      CheckRange(number, DivideUp(kLow, scale), kHour / scale));
  options->*kField = std::chrono::milliseconds(number * scale);
  return Status::OK();
}

Status SizeClasses(std::string_view text, ArrayOptions* options) {
  std::vector<uint64_t>& classes = options->size_classes;
  classes.clear();
  for (const std::string_view part : Split(text, ',')) {
    const uint64_t previous = classes.empty() ? 0 : classes.back();
    KVRAID_RETURN_IF_ERROR(ParseSize(part, &classes.emplace_back()));
    KVRAID_RETURN_IF_ERROR(CheckRange(classes.back(), 1, kMiB));
    if (classes.back() <= previous) {
      return Status::InvalidArgument("the sizes must rise");
    }
  }
  if (classes.empty() || classes.size() > ArrayOptions::kMaxSizeClasses) {
    return Status::InvalidArgument("give 1 to 16 sizes");
  }
  return Status::OK();
}

Status MappingKind(std::string_view text, ArrayOptions* options) {
  const std::string kind = Lowercase(text);
  if (kind != "auto" && kind != "lsm" && kind != "memory") {
    return Status::InvalidArgument(Quoted(kind) +
                                   " is not auto, lsm or memory");
  }
  options->mapping = kind == "auto"  ? ArrayOptions::Mapping::kAuto
                     : kind == "lsm" ? ArrayOptions::Mapping::kLsm
                                     : ArrayOptions::Mapping::kMemory;
  return Status::OK();
}

template <auto kField>
Status YesOrNo(std::string_view text, ArrayOptions* options) {
  const std::string word = Lowercase(text);
  const std::optional<bool> yes = AsYesOrNo(word);
  if (!yes) return Status::InvalidArgument(Quoted(word) + " is not yes or no");
  options->*kField = *yes;
  return Status::OK();
}

template <auto kField>
Status AutoYesOrNo(std::string_view text, ArrayOptions* options) {
  using Choice = ArrayOptions::Choice;
  const std::string word = Lowercase(text);
  const std::optional<bool> yes = AsYesOrNo(word);
  if (!yes && word != "auto")
    return Status::InvalidArgument(Quoted(word) + " is not auto, yes or no");
  options->*kField = !yes ? Choice::kAuto : *yes ? Choice::kYes : Choice::kNo;
  return Status::OK();
}

template <auto kField>
void Copy(const ArrayOptions& from, ArrayOptions* to) {
  to->*kField = from.*kField;
}

using O = ArrayOptions;

// options.h lists the steps for adding a row.
constexpr OptionInfo kOptions[] = {
    {"inline_limit", "bytes", "192",
     "Values smaller than this stay in the LSM tree",
     Size<&O::inline_limit, 0, kMiB>, Copy<&O::inline_limit>},
    {"size_classes", "bytes, a list", "8K,64K",
     "Largest value of each slab; larger values are split over a group",
     SizeClasses},
    {"chunk_size", "bytes", "0",
     "Size of the objects that records are packed into; 0 suits the devices",
     Size<&O::chunk_size, 0, 2 * kMiB>},
    {"pack", "records", "0", "Most records in one object; 0 for no limit",
     Number<&O::pack, kMiB>},
    {"commit_interval", "ms", "500",
     "Longest wait before unsynced writes are sent to the devices",
     Milliseconds<&O::commit_interval>, Copy<&O::commit_interval>},
    {"staging_size", "bytes", "64M",
     "Size of the staging file; at most 1/32 of the array is used",
     Size<&O::staging_size, kMiB, 128 * kMiB>},
    {"file_cache", "bytes", "64M",
     "Memory that stands in for the page cache, for the array's table files",
     Size<&O::file_cache, 0, INT64_MAX>, Copy<&O::file_cache>},
    {"mapping", "auto, lsm or memory", "auto",
     "Whether gets have an index: in the block cache as needed, none, or of "
     "every key from the open on",
     MappingKind},
    {"gc_threshold", "percent", "98",
     "Use of the usable space above which the collector moves records",
     Percent<&O::gc_threshold>, Copy<&O::gc_threshold>},
    {"gc_min_garbage", "percent", "5",
     "Least share of garbage for which a group is collected",
     Percent<&O::gc_min_garbage>, Copy<&O::gc_min_garbage>},
    {"gc_idle_garbage", "percent", "50",
     "Share of garbage for which an idle database's group is collected",
     Percent<&O::gc_idle_garbage>, Copy<&O::gc_idle_garbage>},
    {"slow_read", "ms", "200",
     "Wait after which a read is reconstructed from the other devices",
     Milliseconds<&O::slow_read>, Copy<&O::slow_read>},
    {"io_timeout", "ms", "10000",
     "Time for which a device may lag behind the others before it is faulted",
     Milliseconds<&O::io_timeout>, Copy<&O::io_timeout>},
    {"rebuild_rate", "bytes a second", "0",
     "Most that a rebuild or a rebalance writes, or a scrub reads; 0 for no "
     "limit",
     Size<&O::rebuild_rate, 0, INT64_MAX / 1024>, Copy<&O::rebuild_rate>},
    {"discard", "auto, yes or no", "auto",
     "Whether devices are told what is free; auto tells drives, but not files",
     AutoYesOrNo<&O::discard>, Copy<&O::discard>},
    {"multihost", "auto, yes or no", "auto",
     "Whether a lease on the devices keeps other hosts out; auto takes one if "
     "there is a drive, or there has been a lease",
     AutoYesOrNo<&O::multihost>},
    {"multihost_lease", "ms", "5000",
     "How long that lease lasts; another host takes over after twice as long",
     Milliseconds<&O::multihost_lease, 200>},
    {"keep_removed", "hours", "168",
     "Time for which a directory that was removed on the host can be recovered",
     Number<&O::keep_removed, 1'000'000>, Copy<&O::keep_removed>},
    {"values_bypass_file_system", "yes or no", "no",
     "Packed mode under an application's own FileSystem, which then sees no "
     "large value",
     YesOrNo<&O::values_bypass_file_system>,
     Copy<&O::values_bypass_file_system>},
};

}  // namespace

std::span<const OptionInfo> OptionTable() { return kOptions; }

ArrayOptions::ArrayOptions() {
  for (const OptionInfo& option : kOptions) {
    option.parse(option.default_value, this).PermitUncheckedError();
  }
}

Status FindOption(std::string_view name, const OptionInfo** option) {
  std::string known;
  for (const OptionInfo& candidate : kOptions) {
    *option = &candidate;
    if (candidate.name == Lowercase(Trim(name))) return Status::OK();
    known += (known.empty() ? "" : ", ") + std::string(candidate.name);
  }
  return Status::InvalidArgument("unknown option " + Quoted(name) +
                                 "; the options are " + known);
}

Status ArrayOptions::Set(std::string_view name, std::string_view value) {
  const OptionInfo* option = nullptr;
  KVRAID_RETURN_IF_ERROR(FindOption(name, &option));
  ArrayOptions changed = *this;
  KVRAID_RETURN_IF_ERROR(WithContext("option " + std::string(option->name),
                                     option->parse(Trim(value), &changed)));
  *this = std::move(changed);
  return Status::OK();
}

void ArrayOptions::TakeLive(const ArrayOptions& other) {
  for (const OptionInfo& option : kOptions) {
    if (option.copy_live != nullptr) option.copy_live(other, this);
  }
}

Status ArrayOptions::SetAll(std::string_view text) {
  std::vector<Setting> settings;
  KVRAID_RETURN_IF_ERROR(ParseSettings(text, &settings));
  for (const Setting& setting : settings) {
    KVRAID_RETURN_IF_ERROR(WithContext("line " + std::to_string(setting.line),
                                       Set(setting.name, setting.value)));
  }
  return Status::OK();
}

}  // namespace kvraid
