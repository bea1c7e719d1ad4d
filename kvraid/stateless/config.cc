#include "kvraid/stateless/config.h"

#include <algorithm>
#include <set>
#include <vector>

#include "kvraid/settings/text.h"

namespace kvraid::stateless {
namespace {

constexpr std::string_view kNames[kMechanisms] = {
    "hashing", "replication", "splitting", "packing", "stripefinder"};
constexpr std::string_view kThresholdSuffix = "_up_to";
constexpr int kMaxDevices = 255;
constexpr int kMaxFinderEntries = 1024;
constexpr int kMaxPackWaitUs = 10'000'000;
constexpr int kMaxThreads = 256;
constexpr int kMaxQueueDepth = 65536;

Status OutOfRange(const std::string& number, int64_t low, int64_t high) {
  return Status::InvalidArgument(number + " is not from " +
                                 std::to_string(low) + " to " +
                                 std::to_string(high));
}

Status CheckRange(std::string_view name, int64_t number, int64_t low,
                  int64_t high) {
  if (number >= low && number <= high) return Status::OK();
  return WithContext(name, OutOfRange(std::to_string(number), low, high));
}

Status ParseInt(const std::string& text, unsigned low, unsigned high,
                int* out) {
  uint64_t number = 0;
  KVRAID_RETURN_IF_ERROR(ParseNumber(text, &number));
  if (number < low || number > high) return OutOfRange(text, low, high);
  *out = static_cast<int>(number);
  return Status::OK();
}

Status ParseBool(const std::string& text, bool* out) {
  const std::optional<bool> yes = AsYesOrNo(Lowercase(text));
  if (!yes)
    return Status::InvalidArgument("'" + text + "' is neither true nor false");
  *out = *yes;
  return Status::OK();
}

Status SetThreshold(std::string_view name, const std::string& text,
                    Config* config) {
  Mechanism mechanism{};
  uint64_t size = 0;
  KVRAID_RETURN_IF_ERROR(ParseMechanism(name, &mechanism));
  KVRAID_RETURN_IF_ERROR(ParseSize(text, &size));
  const auto [other, added] = config->up_to.emplace(size, mechanism);
  if (added) return Status::OK();
  return Status::InvalidArgument(std::string(NameOf(other->second)) +
                                 " has the same threshold");
}

Status Set(std::string_view name, const std::string& text, Config* config) {
  const struct {
    std::string_view name;
    unsigned low, high;
    int* field;
  } numbers[] = {
      {"data", 1, Geometry::kMaxData, &config->geometry.data},
      {"parity", 0, Geometry::kMaxParity, &config->geometry.parity},
      {"replicas", 1, kMaxDevices, &config->replicas},
      {"metadata_clones", 1, kMaxDevices, &config->metadata_clones},
      {"finder_entries", 1, kMaxFinderEntries, &config->finder_entries},
      {"threads", 1, kMaxThreads, &config->threads},
      {"queue_depth", 1, kMaxQueueDepth, &config->queue_depth},
  };
  std::string known;
  for (const auto& number : numbers) {
    if (name == number.name) {
      return ParseInt(text, number.low, number.high, number.field);
    }
    known.append(number.name).append(", ");
  }
  if (name == "mechanism") return ParseMechanism(text, &config->mechanism);
  if (name == "crash_safe") return ParseBool(text, &config->crash_safe);
  if (name == "abandon_unreadable")
    return ParseBool(text, &config->abandon_unreadable);
  if (name == "pack_wait_us") {
    int microseconds = 0;
    KVRAID_RETURN_IF_ERROR(ParseInt(text, 0, kMaxPackWaitUs, &microseconds));
    config->pack_wait = std::chrono::microseconds(microseconds);
    return Status::OK();
  }
  if (name.ends_with(kThresholdSuffix)) {
    name.remove_suffix(kThresholdSuffix.size());
    return SetThreshold(name, text, config);
  }
  return Status::InvalidArgument("no such setting; there are " + known +
                                 "mechanism, crash_safe, abandon_unreadable, "
                                 "pack_wait_us and MECHANISM_up_to");
}

}  // namespace

std::string_view NameOf(Mechanism mechanism) {
  return kNames[static_cast<int>(mechanism)];
}

Status ParseMechanism(std::string_view name, Mechanism* mechanism) {
  const auto* const found = std::ranges::find(kNames, Lowercase(name));
  if (found == std::end(kNames)) {
    return Status::InvalidArgument(
        "'" + std::string(name) +
        "' is not hashing, replication, splitting, packing or stripefinder");
  }
  *mechanism = static_cast<Mechanism>(found - kNames);
  return Status::OK();
}

Status Config::Parse(std::string_view text, Config* config) {
  std::vector<Setting> settings;
  KVRAID_RETURN_IF_ERROR(ParseSettings(text, &settings));
  Config parsed;
  std::set<std::string> seen;
  for (const Setting& setting : settings) {
    const std::string name = Lowercase(setting.name);
    KVRAID_RETURN_IF_ERROR(WithContext(
        "line " + std::to_string(setting.line) + ": " + setting.name,
        seen.insert(name).second ? Set(name, setting.value, &parsed)
                                 : Status::InvalidArgument("is set twice")));
  }
  *config = parsed;
  return Status::OK();
}

Status Config::Load(const std::string& path, Config* config) {
  std::string text;
  KVRAID_RETURN_IF_ERROR(ReadTextFile(path, &text));
  std::vector<Setting> settings;
  if (ParseSettings(text, &settings).ok() && settings.empty()) {
    return Status::InvalidArgument(path, "has no settings");
  }
  return WithContext(path, Parse(text, config));
}

Status Config::Validate(size_t devices) const {
  const auto count = static_cast<int64_t>(devices);
  for (const Status& status : {
           geometry.Validate(devices),
           CheckRange("devices", count, 1, kMaxDevices),
           CheckRange("replicas", ReplicaCount(), 1, count),
           CheckRange("metadata_clones", CloneCount(),
                      std::max(1, geometry.parity), count),
           CheckRange("finder_entries", finder_entries, 1, kMaxFinderEntries),
           CheckRange("pack_wait_us", pack_wait.count(), 0, kMaxPackWaitUs),
           CheckRange("threads", threads, 1, kMaxThreads),
           CheckRange("queue_depth", queue_depth, 1, kMaxQueueDepth),
       }) {
    KVRAID_RETURN_IF_ERROR(status);
  }
  return Status::OK();
}

Mechanism Config::MechanismFor(uint64_t value_size) const {
  const auto threshold = up_to.lower_bound(value_size);
  return threshold == up_to.end() ? mechanism : threshold->second;
}

int Config::ReplicaCount() const {
  return replicas != 0 ? replicas : geometry.parity + 1;
}

int Config::CloneCount() const {
  return metadata_clones != 0 ? metadata_clones : geometry.parity + 1;
}

}  // namespace kvraid::stateless
