#include "kvraid/log/cow_map.h"

#include <map>

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

struct Pair {
  CowMap<uint64_t, uint64_t, 8> map;
  std::map<uint64_t, uint64_t> model;
};

void ExpectSame(const Pair& pair, uint64_t key) {
  const auto& [map, model] = pair;
  ASSERT_EQ(map.size(), model.size());
  auto entry = map.begin();
  for (const auto& [wanted, value] : model) {
    ASSERT_EQ(*entry, std::pair(wanted, value));
    ++entry;
  }
  ASSERT_TRUE(entry == map.end());
  const auto same = [&pair](auto found, auto wanted) {
    return found == pair.map.end()
               ? wanted == pair.model.end()
               : wanted != pair.model.end() && found->first == wanted->first;
  };
  const auto above = model.upper_bound(key);
  ASSERT_TRUE(same(map.LowerBound(key), model.lower_bound(key)));
  ASSERT_TRUE(same(map.Floor(key),
                   above == model.begin() ? model.end() : std::prev(above)));
  ASSERT_EQ(map.Find(key) != nullptr, model.contains(key));
}

TEST(CowMap, CopiesAgreeWithTheirModelsWhateverTheOthersDo) {
  Random random(TestSeed());
  std::vector<Pair> pairs(3);
  for (uint64_t step = 0; step < 20'000; ++step) {
    auto& [map, model] = pairs[random.Below(pairs.size())];
    const uint64_t key = random.OneIn(8) && !model.empty()
                             ? model.rbegin()->first + 1
                             : random.Below(150);
    // It grows and shrinks by turns, so that pages split and join.
    if (random.Below(10) < (step / 1000 % 2 == 0 ? 7U : 1U)) {
      ASSERT_EQ(map.Insert(key, step), model.emplace(key, step).second);
    } else if (random.OneIn(5) && model.contains(key)) {
      *map.FindToChange(key) = model[key] = step;
    } else if (const auto next = model.lower_bound(key); next != model.end()) {
      ASSERT_TRUE(map.Erase(next->first));
      model.erase(next);
    } else {
      ASSERT_FALSE(map.Erase(key));
    }
    if (random.OneIn(100)) pairs[random.Below(pairs.size())] = Pair(pairs[0]);
    ASSERT_NO_FATAL_FAILURE(ExpectSame(pairs[random.Below(pairs.size())], key));
  }
}

}  // namespace
}  // namespace kvraid::testing
