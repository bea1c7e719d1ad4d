#include "mapping/index/fingerprint_index.h"

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

class Fingerprints : public ::testing::Test {
 protected:
  static constexpr FamilyKey kKey{0, "key"};
  static constexpr Location kOld{1, 2, 3};
  static constexpr Location kNew{4, 5, 6};

  const std::shared_ptr<rocksdb::Cache> cache_ = rocksdb::NewLRUCache(8 << 20);
  std::shared_ptr<FingerprintIndex> index_ =
      FingerprintIndex::New(1 << 20, cache_);
};

TEST_F(Fingerprints, KnowNothingOfAKeyWhileItIsWritten) {
  index_->Offer(kKey, kOld, index_->Now());
  EXPECT_EQ(index_->Find(kKey), kOld);
  index_->Begin(kKey);
  index_->Offer(kKey, kOld, index_->Now());
  EXPECT_FALSE(index_->Find(kKey));
  index_->End(kKey, kNew);
  EXPECT_EQ(index_->Find(kKey), kNew);
}

TEST_F(Fingerprints, RefuseWhatAWriteHasOvertaken) {
  const uint64_t read_at = index_->Now();
  index_->Begin(kKey);
  index_->End(kKey, std::nullopt);
  index_->Offer(kKey, kOld, read_at);
  EXPECT_FALSE(index_->Find(kKey));
  index_->Offer(kKey, kNew, index_->Now());
  EXPECT_EQ(index_->Find(kKey), kNew);
}

TEST_F(Fingerprints, BelieveNeitherOfTwoWritersThatOverlap) {
  index_->Begin(kKey);
  index_->Begin(kKey);
  index_->End(kKey, kNew);
  index_->End(kKey, kOld);
  EXPECT_FALSE(index_->Find(kKey));
}

TEST_F(Fingerprints, LeaveOutALocationThatDoesNotFit) {
  for (const Location large :
       {Location{1, 0, 1 << 19}, Location{uint64_t{1} << 36, 0, 9}}) {
    index_->Offer(kKey, large, index_->Now());
    EXPECT_FALSE(index_->Find(kKey));
  }
}

TEST_F(Fingerprints, HoldNearlyAllKeysAtTheirStatedSize) {
  const uint64_t keys = index_->MemoryUsage() / FingerprintIndex::kBytesPerKey;
  for (uint64_t i = 0; i < keys; ++i)
    index_->Offer({0, std::to_string(i)}, {i + 1}, index_->Now());
  uint64_t found = 0;
  for (uint64_t i = 0; i < keys; ++i)
    found += index_->Find({0, std::to_string(i)}) == Location{i + 1} ? 1 : 0;
  EXPECT_EQ(found, index_->size());
  EXPECT_GT(found, keys * 97 / 100);
}

TEST_F(Fingerprints, AreChargedToTheCacheOrRefusedByIt) {
  EXPECT_GE(cache_->GetPinnedUsage(), 1U << 20);
  cache_->SetStrictCapacityLimit(true);
  EXPECT_FALSE(FingerprintIndex::New(8 << 20, cache_));
  index_.reset();
  EXPECT_EQ(cache_->GetUsage(), 0U);
}

}  // namespace
}  // namespace kvraid::testing
