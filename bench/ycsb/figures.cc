#include "bench/ycsb/figures.h"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <sstream>

namespace kvraid::ycsb {
namespace {

constexpr int kModelledDevices = 6;

// A KV-SSD's commands a second, with values of 1 KiB and of 4 KiB. A command's
// time is taken to be linear in the size.
struct Rates {
  double Seconds(double commands, double bytes) const {
    const double per_byte = (1 / at_4k - 1 / at_1k) / (4096 - 1024);
    return commands * (1 / at_1k - 1024 * per_byte) + bytes * per_byte;
  }

  double at_1k;
  double at_4k;
};

constexpr Rates kStoreNew = {131e3, 108e3};
constexpr Rates kStoreExisting = {86e3, 75e3};
constexpr Rates kRetrieve = {143e3, 125e3};

Section Overall(const PhaseResult& result) {
  const auto ms = [](double seconds) -> uint64_t {
    return std::llround(seconds * 1e3);
  };
  return {"OVERALL",
          {{"RunTime(ms)", "runtime_ms", ms(result.seconds)},
           {"Throughput(ops/sec)", "throughput",
            result.tally.operations / result.seconds},
           {"Operations", "operations", result.tally.operations},
           {"ClientTime(ms)", "client_ms", ms(result.client_seconds)},
           {"SettleTime(ms)", "settle_ms", ms(result.settle_seconds)}}};
}

Section Latency(const char* name, const Histogram& times) {
  return {
      name,
      {{"Operations", "operations", times.count()},
       {"AverageLatency(us)", "mean_us", times.Mean() / 1e3},
       {"MinLatency(us)", "min_us", times.min() / 1e3},
       {"MaxLatency(us)", "max_us", times.max() / 1e3},
       {"50thPercentileLatency(us)", "p50_us", times.Percentile(50) / 1e3},
       {"95thPercentileLatency(us)", "p95_us", times.Percentile(95) / 1e3},
       {"99thPercentileLatency(us)", "p99_us", times.Percentile(99) / 1e3},
       {"99.9PercentileLatency(us)", "p999_us", times.Percentile(99.9) / 1e3},
       {"99.99PercentileLatency(us)", "p9999_us",
        times.Percentile(99.99) / 1e3},
       {"Return=OK", "ok", times.count()}}};
}

Section Cpu(const PhaseResult& result) {
  const Usage& before = result.before.usage;
  const Usage& after = result.after.usage;
  const double process = after.process_cpu_seconds - before.process_cpu_seconds;
  const double system = after.system_cpu_seconds - before.system_cpu_seconds;
  const double per_operation = 1e6 / result.all.operations;
  const double percent = 100 / result.all_seconds;
  return {"CPU",
          {{"Process(us/op)", "process_us_per_op", process * per_operation},
           {"System(us/op)", "system_us_per_op", system * per_operation},
           {"Process(%)", "process_percent", process * percent},
           {"System(%)", "system_percent", system * percent}}};
}

Section Io(const char* name, const char* source, const Traffic& traffic,
           const Tally& tally) {
  const double operations = tally.operations;
  Section section = {
      name,
      {{"Source", "source", source},
       {"Reads/op", "reads_per_op", traffic.reads / operations},
       {"Writes/op", "writes_per_op", traffic.writes / operations},
       {"BytesRead/op", "bytes_read_per_op", traffic.bytes_read / operations},
       {"BytesWritten/op", "bytes_written_per_op",
        traffic.bytes_written / operations}}};
  if (tally.bytes_written > 0) {
    section.figures.push_back(
        {"BytesWritten/byte", "bytes_written_per_byte",
         static_cast<double>(traffic.bytes_written) / tally.bytes_written});
  }
  return section;
}

// Returns the I/O figures from the available counter that is nearest to the
// flash.
Section BestIo(const PhaseResult& result) {
  const auto& [store, usage] = result.after;
  const auto& [earlier_store, earlier_usage] = result.before;
  if (usage.drives && earlier_usage.drives) {
    return Io("IO", "kernel", *usage.drives - *earlier_usage.drives,
              result.all);
  }
  if (store.commands && earlier_store.commands) {
    return Io("IO", "device commands",
              *store.commands - *earlier_store.commands, result.all);
  }
  return Io("IO", "system calls",
            usage.system_calls - earlier_usage.system_calls, result.all);
}

void AddCommands(const PhaseResult& result, std::vector<Section>* sections) {
  const StoreState& before = result.before.store;
  const StoreState& after = result.after.store;
  if (!before.commands || !after.commands) return;
  const Traffic commands = *after.commands - *before.commands;
  const double operations = result.all.operations;
  sections->push_back(Io("COMMANDS", "device commands", commands, result.all));
  sections->back().figures.push_back(
      {"Deletes/op", "deletes_per_op", commands.deletes / operations});
  sections->push_back({"GC",
                       {{"MovedBytes", "moved_bytes",
                         after.gc_moved_bytes - before.gc_moved_bytes},
                        {"ReleasedBytes", "released_bytes",
                         after.gc_released_bytes - before.gc_released_bytes}}});

  const int64_t made = after.objects + commands.deletes - before.objects;
  // A device that cannot count its objects reports none. Every write is then
  // taken for a new key.
  const uint64_t new_keys = after.objects == 0
                                ? commands.writes
                                : std::clamp<int64_t>(made, 0, commands.writes);
  const double seconds = KvSsdSeconds(commands, new_keys) / kModelledDevices;
  if (seconds == 0) return;
  sections->push_back({"MODELLED",
                       {{"SixKvSsdThroughput(ops/sec)", "six_kv_ssd_throughput",
                         operations / seconds}}});
}

}  // namespace

std::vector<Section> FiguresOf(const PhaseResult& result) {
  constexpr const char* kNames[kOperations] = {"READ", "UPDATE", "INSERT",
                                               "SCAN", "READ-MODIFY-WRITE"};
  std::vector<Section> sections = {Overall(result)};
  for (int i = 0; i < kOperations; ++i) {
    const Histogram& times = result.tally.latencies[i];
    if (times.count() > 0) sections.push_back(Latency(kNames[i], times));
  }
  if (const uint64_t verified = result.tally.verified; verified > 0) {
    sections.push_back({"VERIFY",
                        {{"Operations", "operations", verified},
                         {"Return=OK", "ok", verified}}});
  }
  sections.push_back(Cpu(result));
  sections.push_back(
      {"MEMORY",
       {{"Peak(bytes)", "peak_bytes", result.after.usage.peak_memory}}});
  sections.push_back(BestIo(result));
  if (const auto& host = result.after.usage.host) {
    sections.push_back(
        Io("HOST", "kernel", *host - *result.before.usage.host, result.all));
  }
  sections.push_back({"SPACE",
                      {{"Bytes", "bytes", result.after.store.bytes},
                       {"Objects", "objects", result.after.store.objects}}});
  AddCommands(result, &sections);
  return sections;
}

std::string YcsbText(const std::vector<Section>& sections) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(3);
  for (const Section& section : sections) {
    for (const Figure& figure : section.figures) {
      text << '[' << section.name << "], " << figure.label << ", ";
      std::visit([&](const auto& value) { text << value << '\n'; },
                 figure.value);
    }
  }
  return text.str();
}

double KvSsdSeconds(const Traffic& commands, uint64_t new_keys) {
  const double share =
      static_cast<double>(new_keys) / std::max<uint64_t>(1, commands.writes);
  // The model has no deletes. Each is charged as an empty store to an existing
  // key.
  return kStoreNew.Seconds(new_keys, share * commands.bytes_written) +
         kStoreExisting.Seconds(commands.writes - new_keys + commands.deletes,
                                (1 - share) * commands.bytes_written) +
         kRetrieve.Seconds(commands.reads, commands.bytes_read);
}

}  // namespace kvraid::ycsb
