// Power that fails right after a promise. The simulator has the rest.

#include <algorithm>
#include <array>
#include <numeric>
#include <thread>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

class PowerLoss : public ::testing::TestWithParam<ArraySetup> {};

TEST_P(PowerLoss, KeepsEverySyncedWriteOfManyThreads) {
  constexpr int kWriters = 8;
  Random random(TestSeed());
  TestArray array(GetParam());
  const auto value_of = [](int number) {
    return std::string(number % 3000, 'v') + std::to_string(number);
  };
  for (int crash = 0; crash < 4; ++crash) {
    Database db;
    ASSERT_OK(db.Open(TestOptions(), array / "db"));
    std::vector<std::vector<int>> promised(kWriters);
    std::atomic<int> succeeding = 0;
    const int64_t changes_left = random.Between(50, 800);
    std::vector<std::jthread> writers(kWriters);
    for (int writer = 0; writer < kWriters; ++writer) {
      writers[writer] = std::jthread([&, writer] {
        rocksdb::WriteOptions synced;
        synced.sync = true;
        for (int number = crash * 20'000 + writer;
             db->Put(synced, KeyOf(number), value_of(number)).ok();
             number += kWriters) {
          promised[writer].push_back(number);
          // The power holds until each writer has had a promise.
          if (promised[writer].size() == 1 && ++succeeding == kWriters)
            array.power().FailAfter(changes_left);
        }
        EXPECT_FALSE(array.power().on()) << "a put failed with the power on";
        array.power().FailAfter(0);
      });
    }
    writers.clear();
    db.Close();
    array.Close();
    array.power().Restore();
    array.LoseCaches(random);
    ASSERT_OK(array.Open());
    ASSERT_OK(array.Rebuild());
    ASSERT_OK(db.Open(TestOptions(), array / "db"));
    for (const std::vector<int>& numbers : promised) {
      ASSERT_FALSE(numbers.empty());
      for (const int number : numbers)
        ASSERT_EQ(db.Get(KeyOf(number)), value_of(number));
    }
  }
}

TEST_P(PowerLoss, KeepsWholeGroupsThatASyncOrCloseCovers) {
  Random random(TestSeed());
  ArraySetup setup = GetParam();
  setup.settings += "\ncommit_interval = 3600s";
  TestArray array(setup);
  Contents model;
  Database db;
  for (int crash = 0; crash < 4; ++crash) {
    ASSERT_OK(db.Open(TestOptions(), array / "db"));
    ASSERT_OK(Fill(db.get(), random, 0, 5, 1'000'000, 2'000'000, &model));
    delete std::exchange(db.handles(), {}).front();
    ASSERT_OK(crash % 2 == 0 ? db->SyncWAL() : db->Close());
    array.power().FailAfter(0);
    db.Close();
    array.Close();
    array.power().Restore();
    array.LoseCaches(random);
    std::vector<int> missing(setup.geometry.parity);
    std::iota(missing.begin(), missing.end(), crash % 2);
    array.SetMissing(missing);
    ASSERT_OK(array.Open());
    ASSERT_OK(db.OpenForReadOnly(TestOptions(), array / "db"));
    ASSERT_TRUE(Holds(db.get(), model)) << crash;
    db.Close();
    array.Close();
    array.SetMissing({});
    ASSERT_OK(array.Open());
    ASSERT_OK(array.Rebuild());
  }
}

TEST(TornStaging, IsReplayedUpToTheDamage) {
  Random random(TestSeed());
  TestArray array({.settings = "commit_interval = 3600s"});
  Contents model;
  Database db;
  ASSERT_OK(db.Open(TestOptions(), array / "db"));
  ASSERT_OK(Fill(db.get(), random, 0, 20, 1000, 1000, &model));
  const std::string torn = random.Bytes(1000);
  ASSERT_OK(db->Put({}, "torn", torn));
  ASSERT_OK(Fill(db.get(), random, 20, 20, 1000, 1000, nullptr));
  array.power().FailAfter(0);
  db.Close();
  array.Close();
  array.power().Restore();
  const std::string staging = array / "kvraid.staging";
  const size_t offset = ReadFile(staging).find(torn);
  ASSERT_NE(offset, std::string::npos);
  PatchFile(staging, offset + 500, "a page of another lap");
  ASSERT_OK(array.Open());
  ASSERT_OK(db.Open(TestOptions(), array / "db"));
  EXPECT_TRUE(Holds(db.get(), model));
}

TEST(FailedArray, ADatabaseWithARangeDeletionStillCloses) {
  TestArray array;
  rocksdb::Options options = TestOptions();
  options.write_buffer_size = 64 << 10;
  Database db;
  ASSERT_OK(db.Open(options, array / "db"));
  ASSERT_OK(db->DeleteRange({}, db->DefaultColumnFamily(), "a", "b"));
  array.power().FailAfter(0);
  EXPECT_FALSE(db->SyncWAL().ok());
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  int written = 0;
  while (written < 100'000 && db->Put(unlogged, KeyOf(written), "v").ok())
    ++written;
  EXPECT_LT(written, 100'000);
  EXPECT_FALSE(db->Flush({}).ok());
  EXPECT_FALSE(db->CompactRange({}, nullptr, nullptr).ok());
  db.Close();
}

TEST(LargeCatalog, KeepsTheCommitsBetweenThePartsOfItsCheckpoint) {
  Random random(TestSeed());
  TestArray array;
  const auto name = [](int number) {
    return KeyOf(number) + std::string(200, 'n');
  };
  int first = 0;
  int end = 30'000;  // Their checkpoint has four parts.
  for (int number = first; number < end; ++number) {
    std::unique_ptr<Volume::Handle> file;
    ASSERT_OK(
        array.array().volume().Create(name(number), InodeKind::kFile, &file));
  }

  for (int crash = 0; crash < 12; ++crash) {
    Array& open = array.array();
    ASSERT_OK(open.committer().Activate());
    ASSERT_OK(open.committer().Sync());
    array.power().FailAfter(static_cast<int64_t>(random.Between(1, 400)));
    std::jthread checkpoints([&open] {
      while (open.committer().Checkpoint().ok()) {
      }
    });
    // An op that is replayed twice, or too early, makes no sense or undoes
    // another.
    while (open.volume().Rename(name(first), name(end)).ok() &&
           open.committer().Sync().ok()) {
      ++first;
      ++end;
    }
    EXPECT_FALSE(array.power().on());
    array.power().FailAfter(0);
    checkpoints.join();
    array.Close();
    array.power().Restore();
    array.LoseCaches(random);

    ASSERT_OK(array.Open());
    std::vector<std::string> names;
    ASSERT_OK(array.array().volume().List("", &names));
    // The last rename was not promised.
    if (names.back() == name(end)) {
      ++first;
      ++end;
    }
    ASSERT_EQ(std::ssize(names), end - first);
    ASSERT_EQ(names.front(), name(first));
    ASSERT_EQ(names.back(), name(end - 1));
  }
  EXPECT_GT(first, 12);
}

TEST(FailedArray, EndsAFlushThatIsUnderWayWithoutParanoidChecks) {
  TestArray array;
  rocksdb::Options options = TestOptions();
  options.paranoid_checks = false;
  Database db;
  ASSERT_OK(db.Open(options, array / "db"));
  ASSERT_OK(db->Put({}, "key", "value"));
  ASSERT_OK(db->SyncWAL());
  array.power().FailAfter(0);
  EXPECT_TRUE(db->Flush({}).IsIOError());
}

INSTANTIATE_TEST_SUITE_P(
    Arrays, PowerLoss,
    ::testing::Values(ArraySetup{"Block", DriveKind::kBlock},
                      ArraySetup{"BlockWide", DriveKind::kBlock, {3, 2}, "", 2},
                      ArraySetup{"KeyValue", DriveKind::kKeyValue},
                      ArraySetup{"ThreeMirrors", DriveKind::kMemory, {1, 2}},
                      ArraySetup{"NvmeWith4KiB", DriveKind::kNvmeSmall},
                      ArraySetup{"NvmeWith2MiB", DriveKind::kNvmeLarge}),
    SetupName);

}  // namespace
}  // namespace kvraid::testing
