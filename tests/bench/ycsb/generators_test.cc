// The numbers, keys and values of a workload, and the histogram.

#include "bench/ycsb/generators.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "bench/ycsb/histogram.h"
#include "bench/ycsb/records.h"
#include "tests/support/testing.h"

namespace kvraid::ycsb {
namespace {

constexpr uint64_t kRecords = 1000;

// How often each record is chosen, of those below `end`.
std::vector<double> Shares(Requests requests, uint64_t end = kRecords) {
  constexpr int kDraws = 200'000;
  requests.count = kRecords;
  Random random(testing::TestSeed());
  RecordChooser chooser(requests);
  std::vector<double> shares(end);
  for (int i = 0; i < kDraws; ++i) {
    shares.at(chooser.Next(random, end)) += 1.0 / kDraws;
  }
  return shares;
}

TEST(YcsbGenerators, KeysAreYcsbs) {
  std::string key;
  MakeKey(0, /*ordered=*/false, 1, &key);
  EXPECT_EQ(key, "user6284781860667377211");
  MakeKey(1, /*ordered=*/false, 20, &key);
  EXPECT_EQ(key, "user08517097267634966620");
  MakeKey(42, /*ordered=*/true, 5, &key);
  EXPECT_EQ(key, "user00042");
}

TEST(YcsbGenerators, ZetaMatchesTheSumAndYcsbsConstant) {
  double sum = 0;
  for (int i = 1; i <= 5000; ++i) {
    sum += std::pow(i, -0.99);
    ASSERT_NEAR(Zeta(i), sum, 1e-9) << i;
  }
  EXPECT_NEAR(Zeta(10'000'000'000), 26.46902820178302, 1e-6);
}

TEST(YcsbGenerators, UniformFavoursNone) {
  for (const double share : Shares({})) EXPECT_NEAR(share, 0.001, 0.0005);
}

TEST(YcsbGenerators, ZipfianScattersThePopularRecords) {
  const auto shares =
      Shares({.shape = Requests::Shape::kZipfian, .expected_inserts = 9});
  // Each record also has its part of the long tail.
  EXPECT_NEAR(shares[Scramble(0) % 1010], 1 / 26.469 + 0.0007, 0.003);
  EXPECT_NEAR(shares[Scramble(1) % 1010], 0.503 / 26.469 + 0.0007, 0.003);
}

TEST(YcsbGenerators, LatestFollowsTheInserts) {
  const auto shares = Shares({.shape = Requests::Shape::kLatest}, 1200);
  EXPECT_NEAR(shares[1199], 1 / Zeta(1200), 0.005);
  EXPECT_NEAR(std::reduce(shares.end() - 100, shares.end()),
              Zeta(100) / Zeta(1200), 0.02);
}

TEST(YcsbGenerators, HotspotGetsItsShare) {
  Requests requests = {.shape = Requests::Shape::kHotspot};
  auto shares = Shares(requests);
  EXPECT_NEAR(std::reduce(shares.begin(), shares.begin() + 200), 0.8, 0.01);
  for (const double hot_data : {0.0, 1.0}) {
    requests.hot_data = hot_data;
    EXPECT_GT(std::ranges::min(Shares(requests)), 0);
  }
}

TEST(YcsbGenerators, LengthsReachBothEnds) {
  Random random(testing::TestSeed());
  for (const auto shape :
       {Lengths::Shape::kUniform, Lengths::Shape::kZipfian}) {
    for (const uint64_t most : {5, 6, 7, 20}) {
      const LengthChooser chooser({shape, 5, most});
      Histogram lengths;
      for (int i = 0; i < 2000; ++i) lengths.Add(chooser.Next(random));
      EXPECT_EQ(lengths.min(), 5);
      EXPECT_EQ(lengths.max(), most);
    }
  }
}

TEST(YcsbValues, AnyChangeIsNoticed) {
  std::string value;
  for (const size_t size : {4, 8, 9, 100, 4000, 600'000}) {
    SCOPED_TRACE(size);
    MakeValue("key", size, 77, &value);
    ASSERT_EQ(value.size(), size);
    EXPECT_EQ(CheckValue("key", value), size < kValueHeaderSize ? 0 : 77);
    EXPECT_FALSE(CheckValue("other", value));
    EXPECT_FALSE(CheckValue("key", value.substr(0, size - 1)));
    for (const size_t at : {size_t{0}, size / 2, size - 1}) {
      std::string damaged = value;
      damaged[at] ^= 1;
      EXPECT_FALSE(CheckValue("key", damaged)) << at;
    }
  }
}

TEST(YcsbValues, OverlappingWritesMayLandInEitherOrder) {
  Versions versions(10, /*base=*/UINT32_MAX - 1);
  const auto current = [&](const Versions::Write& write) {
    return versions.IsCurrent(3, versions.Oldest(3), write.stamp);
  };
  const auto first = versions.BeginWrite(3);
  const auto second = versions.BeginWrite(3);
  versions.EndWrite(3, second);
  versions.EndWrite(3, first);
  EXPECT_TRUE(current(first) && current(second));
  const auto third = versions.BeginWrite(3);
  EXPECT_TRUE(current(first) && current(third));
  versions.EndWrite(3, third);
  EXPECT_TRUE(current(third));
  EXPECT_FALSE(current(first) || current(second));
}

TEST(YcsbHistogram, PercentilesAreWithinABucket) {
  Random random(testing::TestSeed());
  std::vector<uint64_t> numbers(10'000);
  Histogram halves[2];
  for (uint64_t& number : numbers) {
    number = random.Next() >> (24 + random.Below(40));
    halves[number % 2].Add(number);
  }
  Histogram& all = halves[0];
  all.Merge(halves[1]);
  std::ranges::sort(numbers);
  EXPECT_EQ(all.min(), numbers.front());
  EXPECT_DOUBLE_EQ(all.Mean(),
                   std::reduce(numbers.begin(), numbers.end()) / 1e4);
  for (const int rank : {1, 1000, 5000, 9900, 9990, 10'000}) {
    const uint64_t exact = numbers[rank - 1];
    EXPECT_GE(all.Percentile(rank / 100.0), exact);
    EXPECT_LE(all.Percentile(rank / 100.0), exact + exact / 64);
  }
}

}  // namespace
}  // namespace kvraid::ycsb
