// What each geometry would give on a set of devices, to help choose one.

#ifndef KVRAID_KVRAID_ERASURE_PLAN_H_
#define KVRAID_KVRAID_ERASURE_PLAN_H_

#include <cstdint>
#include <vector>

#include "devices/base/status.h"
#include "kvraid/erasure/erasure_code.h"

namespace kvraid {

struct PlanInput {
  int devices = 0;
  uint64_t device_size = 0;
  // Failures of one device in a year: 0.01 is 1%.
  double annual_failure_rate = 0;
  // Bytes written to a replacement in a second.
  uint64_t rebuild_speed = 0;
};

struct Plan {
  Geometry geometry;
  uint64_t usable_bytes = 0;  // What parity leaves.
  double write_cost = 0;      // Bytes written for each byte of a full group.
  double years_to_data_loss = 0;
};

// The time to rebuild one full device.
double RebuildSeconds(const PlanInput& input);

// The Markov model of KVMD, solved exactly. Each of `members` fails at
// `failure_rate`, independently; they are repaired one at a time at
// `repair_rate`; data is lost when more than `parity` are down. The result is
// in the unit of time that the rates are in. `parity` is less than `members`.
double MeanTimeToDataLoss(int members, int parity, double failure_rate,
                          double repair_rate);

// Every geometry that fits, by parity and then by data. Groups rotate over all
// the devices, so the model takes them as one set, whatever a group's width.
Status ListPlans(const PlanInput& input, std::vector<Plan>* plans);

// The one to use unless there is a reason for another: two parity devices, or
// more if that leaves the mean time to data loss under a million years; and as
// many data devices as there are, up to eight. Wider groups save little more,
// and every rebuild and degraded read takes all of their chunks.
const Plan& Recommend(const std::vector<Plan>& plans);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ERASURE_PLAN_H_
