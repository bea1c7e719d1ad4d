// What the kernel has counted.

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
  // Every processor's busy time: it has the kernel's RAID and I/O threads too.
  double system_cpu_seconds = 0;
  uint64_t peak_memory = 0;  // Resident bytes, since the process began.
  // The sum over the devices, if all are block devices.
  std::optional<Traffic> drives;
  std::optional<Traffic> host;  // Likewise, for the host's device.
  Traffic system_calls;         // The process's reads and writes.
};

// `host_device` may be empty.
Status ReadUsage(const std::vector<std::string>& devices,
                 const std::string& host_device, Usage* usage);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_USAGE_H_
