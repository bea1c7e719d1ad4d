// Writers, readers, a filter and the collector, all at once.

#include <array>
#include <atomic>
#include <thread>

#include "devices/base/coding.h"
#include "tests/support/callbacks.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

// Writes values for an EndingFilter to remove, change and keep, and has it run
// while the collector may be moving them. No move may undo what it did.
void FilterSomeKeys(Database& db, Random& random, int first) {
  constexpr int kCount = 60;
  std::vector<std::string> outcomes;
  for (int i = 0; i < kCount; ++i) {
    const std::string body = random.Bytes(random.Between(200, 3000));
    const char ending = "!?."[random.Below(3)];
    ASSERT_OK(db->Put({}, KeyOf(first + i), body + ending));
    // Garbage beside it makes its group worth emptying.
    ASSERT_OK(db->Put({}, KeyOf(first + kCount + i), body));
    ASSERT_OK(db->Delete({}, KeyOf(first + kCount + i)));
    outcomes.push_back(ending == '!' ? "NotFound: " : body + ".");
  }
  std::this_thread::sleep_for(std::chrono::microseconds(random.Below(20'000)));
  ASSERT_OK(db->CompactRange({}, nullptr, nullptr));
  for (int pass = 0; pass < 3; ++pass) {
    for (int i = 0; i < kCount; ++i) {
      ASSERT_TRUE(db.Get(KeyOf(first + i)) == outcomes[i]) << i;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

class GcStress : public ::testing::TestWithParam<ArraySetup> {};

// Each writer owns some keys, and each value says which version of which key it
// is. A pair of keys is always written together.
TEST_P(GcStress, WritersReadersAndSnapshotsSeeOnlyTheTruth) {
  constexpr int kWriters = 3;
  constexpr int kPairs = 120;
  constexpr uint64_t kWrites = 4000;
  const uint64_t seed = TestSeed();
  TestArray array(GetParam());
  rocksdb::Options options = TestOptions();
  options.write_buffer_size = 128 << 10;
  const bool filtered = GetParam().name == "Filtered";
  CountingFilter filter;
  filter.Include("", "z");
  if (filtered) options.compaction_filter = &filter;
  Database db;
  ASSERT_OK(db.Open(options, array / "db"));

  const auto value_of = [](int pair, uint64_t version) {
    std::string value =
        Random(version * kPairs + pair).Bytes(200 + version * 37 % 3000) + ".";
    StoreFixed(value.data(), version);
    return value;
  };
  std::array<std::atomic<uint64_t>, kPairs> written{};
  const auto check = [&](int pair, const rocksdb::ReadOptions& reading,
                         uint64_t least) {
    const std::string value = db.Get(KeyOf(pair), reading);
    if (least == 0) return;
    const auto version = LoadFixed<uint64_t>(value.data());
    ASSERT_TRUE(version >= least && value == value_of(pair, version))
        << value.substr(0, 80);
    ASSERT_TRUE(reading.snapshot == nullptr ||
                db.Get(KeyOf(pair + kPairs), reading) == value);
  };

  std::atomic<int> writing = kWriters;
  std::vector<std::jthread> threads;
  threads.reserve(kWriters + 4);
  for (int writer = 0; writer < kWriters; ++writer) {
    threads.emplace_back([&, writer] {
      Random random(seed + writer);
      for (uint64_t version = 1; version <= kWrites && !HasFailure();
           ++version) {
        const int pair =
            random.Below(random.Between(1, kPairs / kWriters)) * kWriters +
            writer;
        check(pair, {}, written[pair]);
        rocksdb::WriteBatch batch;
        EXPECT_OK(batch.Put(KeyOf(pair), value_of(pair, version)));
        EXPECT_OK(batch.Put(KeyOf(pair + kPairs), value_of(pair, version)));
        rocksdb::WriteOptions how;
        how.sync = random.OneIn(100);
        EXPECT_OK(db->Write(how, &batch));
        written[pair] = version;
      }
      --writing;
    });
  }
  for (int reader = 0; reader < 2; ++reader) {
    threads.emplace_back([&, reader] {
      for (Random random(seed + 10 + reader); writing > 0 && !HasFailure();) {
        const int pair = random.Below(kPairs);
        const std::vector<uint64_t> before(written.begin(), written.end());
        rocksdb::ReadOptions reading;
        reading.snapshot = reader == 0 ? db->GetSnapshot() : nullptr;
        std::this_thread::sleep_for(
            std::chrono::microseconds(random.Below(500)));
        check(pair, reading, before[pair]);
        if (reader == 0 && random.OneIn(10)) {
          // It lives until what it sees has been collected around it.
          for (int pass = 0; pass < 2; ++pass) EXPECT_OK(array.Collect());
          for (int other = 0; other < kPairs; ++other) {
            check(other, reading, before[other]);
          }
        }
        db->ReleaseSnapshot(reading.snapshot);
      }
    });
  }
  threads.emplace_back([&] {
    while (writing > 0) EXPECT_OK(array.Collect());
  });
  if (filtered) {
    threads.emplace_back([&] {
      Random random(seed + 20);
      do {
        FilterSomeKeys(db, random, 2 * kPairs);
      } while (writing > 0 && !HasFailure());
    });
  }
  threads.clear();

  EXPECT_EQ(filter.removed() > 0, filtered);
  EXPECT_EQ(filter.changed() > 0, filtered);
  EXPECT_GT(db.Property("kvraid.gc-moved-bytes"), 0U);
  ASSERT_OK(db.Open(options, array / "db"));
  for (int pair = 0; pair < kPairs; ++pair) {
    EXPECT_TRUE(written[pair] == 0 ||
                db.Get(KeyOf(pair)) == value_of(pair, written[pair]));
  }
}

INSTANTIATE_TEST_SUITE_P(
    Arrays, GcStress,
    ::testing::Values(
        ArraySetup{
            "Lsm", DriveKind::kBlock, {}, "chunk_size = 8K\ngc_threshold = 0"},
        ArraySetup{"Filtered", DriveKind::kMemory, {}, "chunk_size = 8K"},
        ArraySetup{"Memory",
                   DriveKind::kMemory,
                   {},
                   "chunk_size = 8K\nmapping = memory"}),
    SetupName);

}  // namespace
}  // namespace kvraid::testing
