// The parameters of YCSB's core workload, with YCSB's defaults. They come from
// properties, which docs/ycsb.md lists.

#ifndef KVRAID_BENCH_YCSB_WORKLOAD_H_
#define KVRAID_BENCH_YCSB_WORKLOAD_H_

#include <array>
#include <cstdint>
#include <string>

#include "bench/ycsb/generators.h"
#include "bench/ycsb/properties.h"
#include "bench/ycsb/records.h"

namespace kvraid::ycsb {

enum class Phase { kLoad, kRun };

enum Operation { kRead, kUpdate, kInsert, kScan, kReadModifyWrite };
inline constexpr int kOperations = 5;

struct Workload {
  static Status From(Properties& properties, Workload* workload);

  // Returns InvalidArgument if the phase would do nothing, or never end.
  Status Check(Phase phase) const;
  // Whether the flush and compaction after the phase count towards its time.
  // They do for a load, and for a run of nothing but unsynced writes.
  bool TimesSettling(Phase phase) const;

  uint64_t records = 0;
  uint64_t operations = 0;  // 0 runs until `max_seconds`.
  // Indexed by Operation. They add up to 1.
  std::array<double, kOperations> proportions = {0.95, 0.05, 0, 0, 0};
  Requests requests;  // The load inserts this range of records.
  uint64_t fields = 10;
  Lengths field_lengths = {Lengths::Shape::kConstant, 1, 100};
  Lengths scan_lengths = {Lengths::Shape::kUniform, 1, 1000};
  bool ordered_keys = false;
  uint64_t key_digits = 1;

  uint64_t threads = 1;
  double max_seconds = 0;  // 0 for no limit.
  double rate = 0;         // Operations a second; 0 for no limit.
  bool show_status = false;

  // The parameters from here on are not YCSB's.
  uint64_t seed = 0;
  bool sync = false;
  bool warm_up = false;
  double warm_up_seconds = 0;
  Content content = Content::kNoise;
  // The block device under the array's host directory. It serves only to count
  // I/O.
  std::string host_device;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_WORKLOAD_H_
