#ifndef KVRAID_BENCH_YCSB_PHASE_H_
#define KVRAID_BENCH_YCSB_PHASE_H_

#include <string>
#include <vector>

#include "bench/ycsb/client.h"
#include "bench/ycsb/store.h"
#include "bench/ycsb/usage.h"
#include "bench/ycsb/workload.h"

namespace kvraid::ycsb {

struct Sample {
  StoreState store;
  Usage usage;
};

struct PhaseResult {
  Tally tally;
  // With the operations of `warmuptime`, whose costs cannot be told apart.
  Tally all;
  double all_seconds = 0;
  double client_seconds = 0;
  double settle_seconds = 0;
  double seconds = 0;  // What the throughput is over.
  // The store is settled at both, so that no cost is left for a later phase.
  Sample before;
  Sample after;
};

// Stops at the first operation that fails. The kernel's counters are read for
// `devices`.
Status RunPhase(const Workload& workload, Phase phase, Store& store,
                const std::vector<std::string>& devices, PhaseResult* result);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_PHASE_H_
