// Measures what a redundancy scheme costs in objects, bytes and commands, by
// the devices' own count. This is the work of `kvraid-bench amplification`.

#ifndef KVRAID_BENCH_AMPLIFICATION_AMPLIFICATION_H_
#define KVRAID_BENCH_AMPLIFICATION_AMPLIFICATION_H_

#include <cstdint>
#include <optional>

#include "bench/amplification/scheme.h"

namespace kvraid::bench {

struct Workload {
  uint32_t key_size = 16;
  uint32_t value_size = 1024;
  // The records to load. By default, enough that a scheme's fixed costs do not
  // show.
  std::optional<uint64_t> records;
  // The overwrites after the load. By default, a quarter of the records.
  std::optional<uint64_t> updates;
};

struct Amplification {
  Geometry geometry;
  uint64_t records = 0;
  uint64_t updates = 0;

  // What is on the devices after the load. Bytes are those of keys and values,
  // on both sides of the ratio.
  double objects_per_record = 0;
  double bytes_per_byte = 0;

  // Commands during the updates. Flushes move no object, and are left out.
  double ios_per_update = 0;
  double reads_per_update = 0;
  double writes_per_update = 0;
  double deletes_per_update = 0;
};

// Loads records with random keys and values, overwrites some chosen uniformly,
// and then reads every one back. Returns Corruption if any is wrong.
Status MeasureAmplification(const SchemeOptions& options,
                            const Workload& workload, Amplification* result);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_AMPLIFICATION_H_
