#include "kvraid/erasure/plan.h"

#include <cmath>

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

TEST(Plan, AgreesWithKvmdsApproximationWhenRepairIsQuick) {
  constexpr double kFailure = 0.01;
  constexpr double kRepair = 1000;
  const double approximation =
      kRepair * kRepair / (6 * 5 * 4 * std::pow(kFailure, 3));
  EXPECT_NEAR(MeanTimeToDataLoss(6, 2, kFailure, kRepair) / approximation, 1,
              0.001);
}

TEST(Plan, AgreesWithASimulationWhenRepairIsSlow) {
  constexpr int kRuns = 20000;
  constexpr double kRepair = 4;
  Random random(TestSeed());
  double time = 0;
  for (int run = 0; run < kRuns; ++run) {
    for (int down = 0; down <= 2;) {
      const double rate = (6 - down) + (down > 0 ? kRepair : 0);
      time += 1 / rate;
      down += random.Below(1'000'000) < 1e6 * (6 - down) / rate ? 1 : -1;
    }
  }
  EXPECT_NEAR(time / kRuns / MeanTimeToDataLoss(6, 2, 1, kRepair), 1, 0.03);
}

TEST(Plan, ListsEveryGeometryThatFits) {
  // A rebuild takes a thousandth of a year.
  const PlanInput input = {6, 31'557'600'000, 0.01, 1'000'000};
  std::vector<Plan> plans;
  ASSERT_OK(ListPlans(input, &plans));
  ASSERT_EQ(plans.size(), 6 + 5 + 4 + 3 + 2);
  EXPECT_DOUBLE_EQ(plans[0].years_to_data_loss, 100.0 / 6);
  const Plan& usual = plans[6 + 5 + 3];
  EXPECT_EQ(usual.geometry, (Geometry{4, 2}));
  EXPECT_EQ(usual.usable_bytes, 4 * input.device_size);
  EXPECT_DOUBLE_EQ(usual.write_cost, 1.5);
  EXPECT_NEAR(usual.years_to_data_loss, 1e12 / 120, 1e7);
}

TEST(Plan, NamesWhatIsImpossible) {
  std::vector<Plan> plans;
  EXPECT_TRUE(FailsWith(ListPlans({0, 1, 0.01, 1}, &plans), "one device"));
  EXPECT_TRUE(FailsWith(ListPlans({6, 1, 0.01, 0}, &plans), "rebuild speed"));
  EXPECT_TRUE(FailsWith(ListPlans({6, 1, 0, 1}, &plans), "failure rate"));
  EXPECT_TRUE(FailsWith(ListPlans({6, 1, NAN, 1}, &plans), "failure rate"));
  EXPECT_TRUE(FailsWith(ListPlans({6, INT64_MAX, 0.1, 1}, &plans), "16 EiB"));
}

}  // namespace
}  // namespace kvraid::testing
