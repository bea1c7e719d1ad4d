#include "bench/amplification/small_write.h"

#include <thread>

#include "tests/kvraid/stateless/model.h"

namespace kvraid::testing {
namespace {

using bench::SmallWrite;

TEST(SmallWrite, FollowsTheModelThroughEveryLoss) {
  Random random(TestSeed());
  for (const auto& [geometry, count] : std::vector<std::pair<Geometry, int>>{
           {{4, 2}, 6}, {{2, 1}, 5}, {{1, 2}, 3}, {{3, 3}, 6}}) {
    FaultyDevices devices(count);
    std::unique_ptr<SmallWrite> scheme;
    ASSERT_OK(SmallWrite::Create(geometry, devices.all, &scheme));
    Model model(random, 4000);
    ASSERT_NO_FATAL_FAILURE(model.Run(*scheme, devices, geometry.parity));
  }
}

class SmallWriteOnSix : public ::testing::Test {
 protected:
  void SetUp() override {
    ASSERT_OK(SmallWrite::Create({4, 2}, devices.all, &scheme));
  }

  const uint64_t seed = TestSeed();
  Random random{seed};
  Model model{random, 4000};
  FaultyDevices devices{6};
  std::unique_ptr<SmallWrite> scheme;
};

TEST_F(SmallWriteOnSix, WritersThatShareGroupsKeepTheParityRight) {
  constexpr int kThreads = 4;
  for (int i = 0; i < Model::kKeys; ++i) model.values[Model::Key(i)];
  std::vector<std::thread> threads(kThreads);
  for (int first = 0; first < kThreads; ++first) {
    threads[first] = std::thread([&, first] {
      Random own(seed + first);
      for (int step = 0; step < 1000; ++step) {
        const std::string key =
            Model::Key((first + step * kThreads) % Model::kKeys);
        EXPECT_OK(own.OneIn(3) ? scheme->Delete(key) : Status::OK());
        EXPECT_OK(scheme->Store(
            key, model.values.at(key) = own.Bytes(own.Below(200))));
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  model.CheckEveryLoss(*scheme, devices, 2);
}

TEST_F(SmallWriteOnSix, IsNotMisledByAWrongOldValue) {
  ASSERT_NO_FATAL_FAILURE(model.Churn(*scheme, 100));
  for (auto& [key, value] : model.values) {
    ASSERT_OK(scheme->Store(key, value = model.NewValue(), "not the old one"));
  }
  EXPECT_TRUE(FailsWith(scheme->Store("key0", std::string(4096, 'v')),
                        "the devices take"));
  model.CheckEveryLoss(*scheme, devices, 2);
}

}  // namespace
}  // namespace kvraid::testing
