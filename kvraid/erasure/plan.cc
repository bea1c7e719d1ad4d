#include "kvraid/erasure/plan.h"

namespace kvraid {
namespace {

constexpr double kSecondsInYear = 365.25 * 24 * 60 * 60;

Status Validate(const PlanInput& input) {
  if (input.devices < 1) {
    return Status::InvalidArgument("there must be at least one device");
  }
  if (input.device_size == 0 || input.rebuild_speed == 0) {
    return Status::InvalidArgument(
        "the size and the rebuild speed must be above 0");
  }
  if (input.device_size > UINT64_MAX / input.devices) {
    return Status::InvalidArgument("the devices add up to 16 EiB or more");
  }
  if (!(input.annual_failure_rate > 0 && input.annual_failure_rate <= 1)) {
    return Status::InvalidArgument(
        "the failure rate must be above 0 and at most 100% a year");
  }
  return Status::OK();
}

}  // namespace

double RebuildSeconds(const PlanInput& input) {
  return static_cast<double>(input.device_size) /
         static_cast<double>(input.rebuild_speed);
}

double MeanTimeToDataLoss(int members, int parity, double failure_rate,
                          double repair_rate) {
  double total = 0;
  // The mean time from first having `down` members down to having one more.
  // Each repair on the way means that the previous step has to be taken again.
  double step = 0;
  for (int down = 0; down <= parity; ++down) {
    step = (1 + repair_rate * step) / ((members - down) * failure_rate);
    total += step;
  }
  return total;
}

Status ListPlans(const PlanInput& input, std::vector<Plan>* plans) {
  KVRAID_RETURN_IF_ERROR(Validate(input));
  const uint64_t raw_bytes = input.device_size * input.devices;
  const double repair_rate = kSecondsInYear / RebuildSeconds(input);
  plans->clear();
  for (int parity = 0; parity <= Geometry::kMaxParity; ++parity) {
    for (Geometry geometry{1, parity}; geometry.Validate(input.devices).ok();
         ++geometry.data) {
      plans->push_back(
          {.geometry = geometry,
           .usable_bytes = raw_bytes / geometry.width() * geometry.data,
           .write_cost = static_cast<double>(geometry.width()) / geometry.data,
           .years_to_data_loss = MeanTimeToDataLoss(
               input.devices, parity, input.annual_failure_rate, repair_rate)});
    }
  }
  return Status::OK();
}

const Plan& Recommend(const std::vector<Plan>& plans) {
  constexpr int kLeastParity = 2;
  constexpr int kMostData = 8;
  constexpr double kEnoughYears = 1e6;
  const Plan* best = &plans.front();
  for (const Plan& plan : plans) {
    const bool safe = best->geometry.parity >= kLeastParity &&
                      best->years_to_data_loss >= kEnoughYears;
    if (plan.geometry.parity > best->geometry.parity && safe) break;
    if (plan.geometry.data <= kMostData) best = &plan;
  }
  return *best;
}

}  // namespace kvraid
