// Runs one phase of a workload, the load or the run, on its client threads, and
// samples the store's and the kernel's counters before and after.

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
  // The operations that were timed.
  Tally tally;
  // `all` and `all_seconds` also cover the operations of `warmuptime`, since
  // their costs cannot be told apart from the rest.
  Tally all;
  double all_seconds = 0;
  // How long the timed operations took, and how long Store::Settle() took
  // after.
  double client_seconds = 0;
  double settle_seconds = 0;
  // The time over which throughput is computed: see Workload::TimesSettling().
  double seconds = 0;
  // The store is settled at both samples, so that no cost is left for a later
  // phase.
  Sample before;
  Sample after;
};

// Runs `phase`, and stops at the first operation that fails. `devices` are the
// paths whose I/O is read from the kernel's counters.
Status RunPhase(const Workload& workload, Phase phase, Store& store,
                const std::vector<std::string>& devices, PhaseResult* result);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_PHASE_H_
