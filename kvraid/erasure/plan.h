// Works out the usable space, the cost of writes and the mean time to data loss
// that each geometry would give on a set of equal devices, to help an operator
// choose. It is pure arithmetic, and touches no device.

#ifndef KVRAID_KVRAID_ERASURE_PLAN_H_
#define KVRAID_KVRAID_ERASURE_PLAN_H_

#include <cstdint>
#include <vector>

#include "devices/base/status.h"
#include "kvraid/erasure/erasure_code.h"

namespace kvraid {

struct PlanInput {
  int devices = 0;
  uint64_t device_size = 0;  // In bytes.
  // Failures of one device in a year: 0.01 is 1%.
  double annual_failure_rate = 0;
  // Bytes written to a replacement in a second.
  uint64_t rebuild_speed = 0;
};

// What one geometry would give.
struct Plan {
  Geometry geometry;
  uint64_t usable_bytes = 0;  // The raw capacity, less parity.
  double write_cost = 0;      // Bytes written for each byte of a full group.
  double years_to_data_loss = 0;  // The mean time.
};

// Returns the time that it takes to rebuild one full device.
double RebuildSeconds(const PlanInput& input);

// Solves the Markov model of KVMD exactly. Each of `members` fails at
// `failure_rate`, independently; they are repaired one at a time at
// `repair_rate`; data is lost when more than `parity` are down. The result is
// in the unit of time that the rates are in. `parity` must be less than
// `members`.
double MeanTimeToDataLoss(int members, int parity, double failure_rate,
                          double repair_rate);

// Lists every geometry that fits on the devices, ordered by parity and then by
// data. Groups are spread over all the devices, so the model takes the devices
// as one set, whatever a group's width.
Status ListPlans(const PlanInput& input, std::vector<Plan>* plans);

// Picks the default choice from the result of ListPlans(). As far as the
// devices allow, it has two parity chunks, or more if two leave the mean time
// to data loss under a million years, and then as many data chunks as fit, up
// to eight. Wider groups save little more space, and every rebuild and degraded
// read needs as many chunks as a group has data chunks.
const Plan& Recommend(const std::vector<Plan>& plans);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ERASURE_PLAN_H_
