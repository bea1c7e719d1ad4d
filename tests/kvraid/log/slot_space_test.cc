#include "kvraid/log/slot_space.h"

#include <algorithm>

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

constexpr uint64_t kChunk = 1000;
constexpr uint64_t kReserve = 3000;

// The groups of equal chunks that fit, by the rule that is known to be best.
uint64_t MostGroups(std::vector<uint64_t> free, int width) {
  for (uint64_t groups = 0;; ++groups) {
    std::ranges::sort(free, std::greater());
    if (free[width - 1] < kChunk) return groups;
    for (int i = 0; i < width; ++i) free[i] -= kChunk;
  }
}

TEST(SlotSpace, PlacesAllThatItsRoomPromisesAndNearlyAllThatCouldFit) {
  Random random(TestSeed());
  for (int array = 0; array < 300; ++array) {
    const Geometry geometry{static_cast<int>(random.Between(1, 6)),
                            static_cast<int>(random.Between(1, 2))};
    const GroupCodec codec(1, geometry, {});
    std::vector<uint64_t> capacities(geometry.width() + random.Below(6));
    std::vector<uint64_t> used(capacities.size());
    std::vector<uint64_t> free(capacities.size());
    for (size_t slot = 0; slot < capacities.size(); ++slot) {
      free[slot] = random.Between(20, random.OneIn(3) ? 1000 : 100) * kChunk;
      used[slot] = random.OneIn(2) ? 0 : random.Below(200) * kChunk;
      capacities[slot] = free[slot] + used[slot] + kReserve;
    }
    const SlotSpace space(codec, capacities, used, kReserve, kChunk);
    const uint64_t promised = space.Room() / kChunk;
    EXPECT_GE(promised + capacities.size() + 1,
              MostGroups(free, geometry.width()));
    for (uint64_t group = 0; group < promised; ++group) {
      const SlotSet slots = space.SlotsForGroup(kChunk);
      ASSERT_EQ(slots.count(), geometry.width());
      for (size_t slot = 0; slot < capacities.size(); ++slot) {
        used[slot] += slots[slot] ? kChunk : 0;
        ASSERT_LE(used[slot] + kReserve, capacities[slot]) << array;
      }
    }
  }
}

}  // namespace
}  // namespace kvraid::testing
