#include "kvraid/erasure/erasure_code.h"

#include <algorithm>

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

std::vector<std::string> Encoded(const ErasureCode& code,
                                 std::vector<std::string> shards) {
  std::vector<char*> pointers;
  pointers.reserve(shards.size());
  for (std::string& shard : shards) pointers.push_back(shard.data());
  code.Encode(pointers, shards[0].size());
  return shards;
}

TEST(ErasureCode, RestoresEveryToleratedLoss) {
  Random random(TestSeed());
  for (const Geometry geometry :
       {Geometry{4, 2}, {1, 2}, {2, 1}, {8, 3}, {3, 4}, {16, 4}}) {
    const ErasureCode code(geometry);
    const size_t size = random.Between(1, 300);
    std::vector<std::string> shards(geometry.width());
    for (std::string& shard : shards) shard = random.Bytes(size);
    shards = Encoded(code, shards);
    for (const auto& lost : Subsets(geometry.width(), geometry.parity)) {
      std::vector<std::string> copy = shards;
      std::vector<ErasureCode::Shard> known;
      std::vector<ErasureCode::Shard> wanted;
      for (int i = 0; i < geometry.width(); ++i) {
        const bool gone = std::ranges::count(lost, i) > 0;
        if (gone) copy[i] = random.Bytes(size);
        (gone ? wanted : known).push_back({i, copy[i].data()});
      }
      ASSERT_OK(code.Decode(known, wanted, size));
      ASSERT_TRUE(copy == shards);
      known.pop_back();
      ASSERT_TRUE(code.Decode(known, wanted, size).IsCorruption());
    }
  }
}

// Parity is stored, so it must not change with the library or the processor.
// The Cauchy coefficient of data shard j in parity row i is 1 / (i xor j) in
// GF(2^8) modulo 0x11d: 1/4 is 0x47 and 1/5 is 0xa7.
TEST(ErasureCode, ParityIsTheCauchyMatrix) {
  std::vector<std::string> shards(6, std::string(200, '\0'));
  shards[0].assign(200, '\1');
  shards = Encoded(ErasureCode({4, 2}), shards);
  EXPECT_EQ(shards[4], std::string(200, '\x47'));
  EXPECT_EQ(shards[5], std::string(200, '\xa7'));
}

TEST(ErasureCode, OneDataShardIsMirrored) {
  EXPECT_EQ(Encoded(ErasureCode({1, 2}), {"abc", "...", "..."}),
            std::vector<std::string>(3, "abc"));
}

TEST(Geometry, NamesWhatIsImpossible) {
  EXPECT_OK((Geometry{16, 4}.Validate(20)));
  EXPECT_TRUE(FailsWith(Geometry{17, 2}.Validate(19), "impossible geometry"));
  EXPECT_TRUE(FailsWith(Geometry{0, 2}.Validate(6), "impossible geometry"));
  EXPECT_TRUE(FailsWith(Geometry{4, 5}.Validate(9), "impossible geometry"));
  EXPECT_TRUE(FailsWith(Geometry{4, 2}.Validate(5), "too few devices"));
}

}  // namespace
}  // namespace kvraid::testing
