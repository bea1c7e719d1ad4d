// The whole product under faults, checked against a model: see simulator.h.
//
// KVRAID_TEST_FAULTS sets how many faults a run has at least. Each array has a
// seed of its own, from KVRAID_TEST_SEED on.

#include "tests/simulator/simulator.h"

#include <iostream>

namespace kvraid::testing {
namespace {

TEST(Simulator, LosesNothingAndAlwaysOpensAgain) {
  constexpr int kLivesPerArray = 25;
  // A run goes on until everything has happened, or at least this far.
  constexpr uint64_t kFaultsForEverything = 2500;
  const uint64_t first_seed = TestSeed();
  const uint64_t faults = NumberFromEnvironment("KVRAID_TEST_FAULTS", 300);

  const Shared<Tally> tally;
  uint64_t seed = first_seed;
  for (; tally->faults() < faults ||
         (!tally->Missing().empty() && tally->faults() < kFaultsForEverything);
       ++seed) {
    ASSERT_OK(Simulator(seed, *tally).Run(kLivesPerArray))
        << "KVRAID_TEST_SEED=" << seed;
    std::cout << "seed " << seed << ": " << tally->faults() << " faults so far";
    if (const std::vector<std::string> missing = tally->Missing();
        !missing.empty())
      std::cout << "; " << missing.size() << " events to come, such as "
                << missing.back();
    std::cout << std::endl;
  }
  std::cout << tally->faults() << " faults on " << seed - first_seed
            << " arrays:\n";
  tally->Print(std::cout);
  EXPECT_EQ(tally->Missing(), std::vector<std::string>());
}

}  // namespace
}  // namespace kvraid::testing
