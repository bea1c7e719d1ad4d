#include "bench/amplification/amplification.h"

#include <algorithm>
#include <cstring>
#include <random>

#include "bench/amplification/new_scheme.h"
#include "kvraid/stateless/object.h"

namespace kvraid::bench {
namespace {

constexpr uint64_t kDefaultBytes = 32 << 20;
constexpr uint64_t kMinDefaultRecords = 64;
// Beyond this many records, a stateless scheme's cost for each stays the same.
constexpr uint64_t kStatelessRecords = 20'000;
// The load is limited because the devices may be in memory.
constexpr uint64_t kMaxBytes = uint64_t{1} << 30;
constexpr uint64_t kMaxRecords = 10'000'000;

// Generates keys and values that no scheme can compress. They follow from a
// record's index and version, so they need not be kept.
class Records {
 public:
  Records(const Workload& workload, uint64_t count)
      : key_size_(workload.key_size),
        value_size_(workload.value_size),
        versions_(count) {}

  std::string Key(uint64_t index) const {
    std::string key = Noise(index, 0, key_size_);
    // Multiplying by an odd number permutes the low bits, however many are
    // taken, so even short keys are distinct.
    const uint64_t unique = index * 0x9e3779b97f4a7c15;
    std::memcpy(key.data(), &unique, std::min(key.size(), sizeof unique));
    return key;
  }

  std::string Value(uint64_t index) const {
    return Noise(index, versions_[index], value_size_);
  }

  Status PutNext(Scheme& scheme, uint64_t index) {
    std::optional<std::string> old_value;
    if (versions_[index] > 0) old_value = Value(index);
    ++versions_[index];
    return scheme.Put(Key(index), Value(index), old_value);
  }

  Status Verify(Scheme& scheme) const {
    std::string value;
    for (uint64_t index = 0; index < versions_.size(); ++index) {
      Status status = scheme.Get(Key(index), &value);
      if (status.ok() && value != Value(index)) {
        status = Status::Corruption("it reads back wrong");
      }
      if (!status.ok()) {
        return WithContext("record " + std::to_string(index), status);
      }
    }
    return Status::OK();
  }

 private:
  static std::string Noise(uint64_t index, uint32_t version, size_t size) {
    const uint64_t seed = stateless::StableHash({}, index << 32 | version);
    std::string bytes(size, '\0');
    for (size_t at = 0; at < size; at += sizeof seed) {
      const uint64_t word = stateless::StableHash({}, seed + at);
      std::memcpy(&bytes[at], &word, std::min(size - at, sizeof word));
    }
    return bytes;
  }

  const size_t key_size_;
  const size_t value_size_;
  std::vector<uint32_t> versions_;
};

Status ChooseCounts(const SchemeOptions& options, const Workload& workload,
                    Amplification* result) {
  if (workload.key_size == 0) {
    return Status::InvalidArgument("a key has at least 1 byte");
  }
  const uint64_t size = uint64_t{workload.key_size} + workload.value_size;
  const uint64_t keys = uint64_t{1} << 8 * std::min(workload.key_size, 4U);
  const uint64_t most = std::min({kMaxBytes / size, keys, kMaxRecords});
  const uint64_t enough =
      std::clamp(kDefaultBytes / size, kMinDefaultRecords,
                 options.name == "kvraid" ? kMaxRecords : kStatelessRecords);
  result->records = workload.records.value_or(std::min(enough, most));
  result->updates = workload.updates.value_or((result->records + 3) / 4);
  if (result->records == 0 || result->records > most) {
    return Status::InvalidArgument(
        "with these sizes there can be 1 to " + std::to_string(most) +
        " records: keys must differ, and the whole is at most 1 GiB");
  }
  return result->updates > 0
             ? Status::OK()
             : Status::InvalidArgument("there must be at least one update");
}

Status MeasureSpace(const Scheme& scheme, DeviceUsage* total) {
  for (const auto& device : scheme.devices()) {
    total->bytes += device->usage().bytes;
    KVRAID_RETURN_IF_ERROR(device->List([&](std::string_view key) {
      ++total->objects;
      total->bytes += key.size();
    }));
  }
  return Status::OK();
}

DeviceCounters CountCommands(const Scheme& scheme) {
  DeviceCounters total;
  for (const auto& device : scheme.devices()) {
    const DeviceCounters counters = device->counters();
    total.retrieves += counters.retrieves;
    total.stores += counters.stores;
    total.deletes += counters.deletes;
  }
  return total;
}

double Ratio(uint64_t amount, uint64_t per) {
  return static_cast<double>(amount) / static_cast<double>(per);
}

}  // namespace

Status MeasureAmplification(const SchemeOptions& options,
                            const Workload& workload, Amplification* result) {
  KVRAID_RETURN_IF_ERROR(ChooseCounts(options, workload, result));
  const uint64_t count = result->records;
  const uint64_t bytes =
      count * (uint64_t{workload.key_size} + workload.value_size);
  std::unique_ptr<Scheme> scheme;
  KVRAID_RETURN_IF_ERROR(NewScheme(options, bytes, &scheme));
  result->geometry = scheme->geometry();

  Records records(workload, count);
  for (uint64_t index = 0; index < count; ++index) {
    KVRAID_RETURN_IF_ERROR(records.PutNext(*scheme, index));
  }
  KVRAID_RETURN_IF_ERROR(scheme->Settle());
  DeviceUsage space;
  KVRAID_RETURN_IF_ERROR(MeasureSpace(*scheme, &space));
  result->objects_per_record = Ratio(space.objects, count);
  result->bytes_per_byte = Ratio(space.bytes, bytes);

  const DeviceCounters before = CountCommands(*scheme);
  std::mt19937_64 random(count);
  for (uint64_t i = 0; i < result->updates; ++i) {
    KVRAID_RETURN_IF_ERROR(records.PutNext(*scheme, random() % count));
  }
  KVRAID_RETURN_IF_ERROR(scheme->Settle());
  const DeviceCounters after = CountCommands(*scheme);
  const uint64_t reads = after.retrieves - before.retrieves;
  const uint64_t writes = after.stores - before.stores;
  const uint64_t deletes = after.deletes - before.deletes;
  result->reads_per_update = Ratio(reads, result->updates);
  result->writes_per_update = Ratio(writes, result->updates);
  result->deletes_per_update = Ratio(deletes, result->updates);
  result->ios_per_update = Ratio(reads + writes + deletes, result->updates);
  return records.Verify(*scheme);
}

}  // namespace kvraid::bench
