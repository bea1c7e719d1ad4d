// Reads the kernel's counters of processor time, memory and I/O. They are
// totals, so a phase's cost is the difference between two readings.

#ifndef KVRAID_BENCH_YCSB_USAGE_H_
#define KVRAID_BENCH_YCSB_USAGE_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "bench/ycsb/store.h"

namespace kvraid::ycsb {

struct Usage {
  double process_cpu_seconds = 0;
  // The busy time of all processors, which includes the kernel's RAID and I/O
  // threads.
  double system_cpu_seconds = 0;
  uint64_t peak_memory = 0;  // Resident bytes, since the process began.
  // The I/O of all the devices together, if all are block devices.
  std::optional<Traffic> drives;
  std::optional<Traffic> host;  // The I/O of `host_device`, if there is one.
  Traffic system_calls;         // The process's reads and writes.
};

// Reads the counters. `host_device` is the path of a block device, or empty.
Status ReadUsage(const std::vector<std::string>& devices,
                 const std::string& host_device, Usage* usage);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_USAGE_H_
