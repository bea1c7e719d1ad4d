// Devices that go missing, fail, hang, rot and come back.

#include <rocksdb/sst_file_manager.h>
#include <rocksdb/utilities/options_util.h>

#include <algorithm>
#include <atomic>
#include <thread>

#include "kvraid/setup/create.h"
#include "plugin/admin/databases.h"
#include "tests/support/callbacks.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

using Mode = FaultyDevice::Mode;
using State = ArrayReport::State;

class Failure : public ::testing::Test {
 protected:
  void Start(const ArraySetup& setup = {}) {
    array_.emplace(setup);
    ASSERT_OK(db_.Open(options_, *array_ / "db"));
    ASSERT_OK(Put(0, 1500));
    ASSERT_OK(Fill(db_.get(), random_, 9000, 3, 100'000, 3'000'000, &model_));
    ASSERT_OK(db_->Flush({}));
    ASSERT_OK(Reopen());
  }

  Status Put(int first, int count) {
    return Fill(db_.get(), random_, first, count, 0, 4000, &model_);
  }

  Status Reopen(const std::vector<int>& missing = {}, bool read_only = false) {
    db_.Close();
    array_->Close();
    array_->SetMissing(missing);
    KVRAID_RETURN_IF_ERROR(array_->Open());
    return read_only ? db_.OpenForReadOnly(options_, *array_ / "db")
                     : db_.Open(options_, *array_ / "db");
  }

  void ExpectAllWithout(const std::vector<int>& missing) {
    ASSERT_OK(Reopen(missing, /*read_only=*/true));
    EXPECT_TRUE(Holds(db_.get(), model_));
  }

  ArrayReport Report() { return array_->array().Report(); }
  MemberState StateOf(int slot) { return Report().members[slot].state; }

  Status Replace(int old_drive, int new_drive,
                 const Progress& progress = IgnoreProgress) {
    report_ = {};
    return array_->array().maintenance().Replace(array_->DrivePath(old_drive),
                                                 array_->DrivePath(new_drive),
                                                 {}, progress, &report_);
  }
  Status Scrub() {
    report_ = {};
    return array_->array().maintenance().Scrub(IgnoreProgress, &report_);
  }

  // The key of the chunk on `drive` of the first full group of fresh records.
  std::string FirstPackedChunk(int drive) {
    for (const std::string& key : SortedKeys(*array_->device(drive))) {
      const auto group = GroupKey::OfChunk(key);
      if (group && group->slab == Slab::kFresh) return key;
    }
    return {};
  }

  Random random_{TestSeed()};
  std::optional<TestArray> array_;
  rocksdb::Options options_ = TestOptions();
  Database db_;
  Contents model_;
  RepairReport report_;
};

TEST_F(Failure, ValuesOfEverySizeSurviveEachPairOfDevices) {
  Start({.drives = DriveKind::kBlock});
  int number = 10000;
  for (const size_t size :
       {0, 1, 191, 192, 8192, 8193, 65536, 65537, 1'000'000, 9'000'000}) {
    ASSERT_OK(Fill(db_.get(), random_, number++, 1, size, size, &model_));
  }
  for (const std::vector<int>& pair : Subsets(6, 2)) {
    ExpectAllWithout(pair);
    EXPECT_EQ(Report().state, State::kDegraded);
  }
  // Reading made nobody stale.
  ASSERT_OK(Reopen());
  EXPECT_EQ(Report().state, State::kHealthy);

  const Status status = Reopen({0, 2, 5});
  for (const int drive : {0, 2, 5})
    EXPECT_TRUE(FailsWith(status, array_->DrivePath(drive)));
  EXPECT_FALSE(FailsWith(status, array_->DrivePath(1)));
}

TEST_F(Failure, FailingDevicesAreFaultedAndTheApplicationGoesOn) {
  Start();
  array_->device(1)->SetMode(Mode::kFailing);
  array_->device(4)->SetMode(Mode::kFailingWrites);
  EXPECT_TRUE(Holds(db_.get(), model_));
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(db_->SyncWAL());
  EXPECT_EQ(StateOf(1), MemberState::kFaulted);
  EXPECT_GT(Report().members[4].errors.write, 0U);
  EXPECT_TRUE(Eventually([&] {
    std::string log;
    EXPECT_OK(
        rocksdb::ReadFileToString(db_->GetEnv(), *array_ / "db/LOG", &log));
    return Contains(log, "device faulted: " + array_->DrivePath(4));
  }));

  // The other devices remember, though it now seems well.
  ASSERT_OK(Reopen());
  EXPECT_EQ(StateOf(4), MemberState::kFaulted);
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(Report().state, State::kHealthy);
  ExpectAllWithout({0, 2});
}

TEST_F(Failure, ADeviceThatRunsOutOfSpaceIsFaultedAndReplaced) {
  Start();
  array_->device(3)->SetMode(Mode::kFull);
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(db_->SyncWAL());
  EXPECT_EQ(StateOf(3), MemberState::kFaulted);
  EXPECT_EQ(Report().state, State::kDegraded);
  ASSERT_OK(Replace(3, 6));
  ExpectAllWithout({0, 1, 3});
}

TEST_F(Failure, ADeviceThatIsFullOfWhatHasSinceBeenDeletedIsTakenBack) {
  Start();
  ASSERT_OK(Reopen({2}));
  std::shared_ptr<Device> away;
  ASSERT_OK(array_->drive(2).Open(&away));
  GroupKey dead{Slab::kFresh, 1, 1'000'000};
  for (const size_t size : {1 << 20, 100}) {
    while (Store(away, dead.ChunkKey(0), std::string(size, 'x')).ok())
      ++dead.id;
  }
  array_->SetMissing({});
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(Report().state, State::kHealthy);
}

TEST_F(Failure, AThirdFailureStopsWritesAndLosesNothingSynced) {
  Start();
  for (const int drive : {0, 1, 2})
    array_->device(drive)->SetMode(Mode::kFailing);
  rocksdb::WriteOptions synced;
  synced.sync = true;
  // A small commit goes to three devices, so it may take a few to meet them
  // all.
  Status status;
  for (int i = 0; i < 20 && status.ok(); ++i)
    status = db_->Put(synced, KeyOf(0), model_[KeyOf(0)]);
  EXPECT_TRUE(FailsWith(status, "the array has failed"));
  EXPECT_EQ(Report().state, State::kFailed);
  ASSERT_OK(Reopen());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Failure, ReadsGoRoundADeviceThatDoesNotAnswer) {
  Start({.settings = "slow_read = 20\nio_timeout = 3600s"});
  const auto slow = array_->device(2);
  slow->SetMode(Mode::kHungReads);
  EXPECT_TRUE(Holds(db_.get(), model_));
  EXPECT_GT(slow->hung_commands(), 0U);
  EXPECT_GT(Report().members[2].errors.slow, 0U);
  slow->SetMode(Mode::kHealthy);
  EXPECT_EQ(Report().state, State::kHealthy);
}

TEST_F(Failure, AHungDeviceIsFaultedAndItsLateWritesHarmNothing) {
  Start({.drives = DriveKind::kBlock, .settings = "io_timeout = 1s"});
  auto hung = array_->device(3);
  hung->SetMode(Mode::kHung);
  for (int round = 0; round < 3; ++round) {
    ASSERT_OK(Put(0, 1500));
    ASSERT_OK(array_->Collect());
  }
  EXPECT_EQ(StateOf(3), MemberState::kFaulted);
  db_.Close();
  array_->Close();
  EXPECT_GT(hung->hung_commands(), 0U);
  hung->SetMode(Mode::kHealthy);
  const std::weak_ptr<FaultyDevice> released = std::exchange(hung, nullptr);
  ASSERT_TRUE(Eventually([&] { return released.expired(); }));
  ASSERT_OK(Reopen());
  ASSERT_OK(array_->Rebuild());
  ExpectAllWithout({0, 1});
}

TEST_F(Failure, AStaleDeviceServesNothingOldAndGetsOnlyWhatItMissed) {
  Start();
  ASSERT_OK(Put(2000, 6000));
  ASSERT_OK(Reopen({5}));
  ASSERT_OK(Put(0, 500));
  ASSERT_OK(array_->Collect());
  ExpectAllWithout({0});
  EXPECT_EQ(StateOf(5), MemberState::kStale);
  EXPECT_TRUE(FailsWith(Reopen({0, 1}), "missed writes"));

  db_.Close();
  array_->SetMissing({});
  ASSERT_OK(array_->Open());
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(Report().state, State::kHealthy);
  const uint64_t held = array_->device(5)->usage().bytes;
  EXPECT_LT(array_->device(5)->counters().bytes_stored, held / 5);
  EXPECT_NEAR(held, array_->device(4)->usage().bytes,
              held / 20.0);  // No orphans.
  ExpectAllWithout({0, 1});
}

TEST_F(Failure, DamageThatAReadFindsIsRepaired) {
  Start({.drives = DriveKind::kKeyValue});
  int drive = 0;
  while (FirstPackedChunk(drive).back() != 0) ++drive;  // A data chunk.
  const auto device = array_->device(drive);
  const std::string key = FirstPackedChunk(drive);
  std::string good;
  ASSERT_OK(Retrieve(device, key, &good));
  for (const std::string& bad :
       {good.substr(0, good.size() / 2), std::string(good.size(), '\0')}) {
    ASSERT_OK(Store(device, key, bad));
    const auto restored = [&] {
      std::string now;
      return Retrieve(device, key, &now).ok() && now == good;
    };
    EXPECT_TRUE(Holds(db_.get(), model_));
    EXPECT_TRUE(Eventually(restored));
  }
  EXPECT_GE(Report().members[drive].errors.checksum, 2U);
}

TEST_F(Failure, ARangedReadNoticesDamageThatTheDeviceDoesNot) {
  Start();
  int drive = 0;
  while (FirstPackedChunk(drive).back() != 0) ++drive;  // A data chunk.
  const std::string key = FirstPackedChunk(drive);
  std::string chunk;
  ASSERT_OK(Retrieve(array_->device(drive), key, &chunk));
  chunk[chunk.size() / 2] ^= 1;
  ASSERT_OK(Store(array_->device(drive), key, chunk));
  EXPECT_TRUE(
      Contains(Holds(db_.get(), model_).message(), "fails its checksum"));
  ASSERT_OK(Scrub());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Failure, ScrubFindsAMisplacedChunk) {
  Start({.drives = DriveKind::kKeyValue});
  std::string other;
  ASSERT_OK(Retrieve(array_->device(1), FirstPackedChunk(1), &other));
  ASSERT_OK(Store(array_->device(0), FirstPackedChunk(0), other));
  ASSERT_OK(Delete(array_->device(2), FirstPackedChunk(2)));
  ASSERT_OK(Scrub());
  for (int slot = 0; slot < 6; ++slot) {
    EXPECT_EQ(report_.members[slot].chunks_written,
              slot == 0 || slot == 2 ? 1U : 0U);
    EXPECT_GT(report_.members[slot].chunks_checked, 100U);
  }
  ExpectAllWithout({3, 4});
}

TEST_F(Failure, ThousandsOfDamagedSpotsGiveNoWrongAnswer) {
  Start({.drives = DriveKind::kBlock});
  ASSERT_OK(Put(2000, 20000));
  db_.Close();
  array_->Close();
  for (const int drive : {1, 2}) {
    auto& disk = static_cast<SimulatedDisk&>(array_->drive(drive));
    const std::vector<uint64_t> blocks = disk.WrittenBlocks();
    disk.Damage(drive == 1 ? blocks.front() : blocks.back(),
                random_);  // A superblock.
    for (int spot = 0; spot < 2000; ++spot) {
      disk.Damage(blocks[random_.Between(1, blocks.size() - 2)], random_);
    }
  }
  ExpectAllWithout({});
  EXPECT_GT(Report().members[1].errors.checksum, 0U);
  ASSERT_OK(Scrub());
  EXPECT_TRUE(report_.lost.empty());
  EXPECT_GT(report_.members[1].metadata_repaired, 0U);
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(Report().state, State::kHealthy);
  ExpectAllWithout({0, 5});
}

TEST_F(Failure, ADeviceWithBothLabelsDestroyedIsStillKnown) {
  Start({.drives = DriveKind::kBlock});
  db_.Close();
  array_->Close();
  {
    std::shared_ptr<Device> device;
    ASSERT_OK(array_->drive(2).Open(&device));
    for (const std::string_view key : kLabelKeys) {
      ASSERT_OK(Store(device, std::string(key), "junk", /*durable=*/true));
    }
  }
  ASSERT_OK(array_->Open());
  EXPECT_EQ(StateOf(2), MemberState::kStale);
  ASSERT_OK(array_->Rebuild());
  ExpectAllWithout({0, 1});
}

class Replacing : public Failure,
                  public ::testing::WithParamInterface<ArraySetup> {};

TEST_P(Replacing, EachDeviceInTurnUnderLoadGivesNoError) {
  Start(GetParam());
  std::atomic<bool> done = false;
  std::atomic<int> puts = 0;
  std::jthread load([&, seed = random_.Next()] {
    for (Random random(seed); !done && !HasFailure(); ++puts) {
      const int number = random.Below(1500);
      EXPECT_TRUE(db_.Get(KeyOf(number)) == model_[KeyOf(number)]);
      EXPECT_OK(Fill(db_.get(), random, number, 1, 0, 4000, &model_));
      std::this_thread::sleep_for(std::chrono::microseconds(100));
    }
  });
  for (int drive = 0; drive < 6; ++drive) {
    array_->device(drive)->SetMode(Mode::kFailing);
    EXPECT_TRUE(
        Eventually([&] { return StateOf(drive) == MemberState::kFaulted; }));
    // The rebuild waits for the load, so that the two overlap.
    bool overlapped = false;
    EXPECT_OK(Replace(drive, drive + 6, [&](uint64_t, uint64_t) {
      const int before = puts;
      overlapped = overlapped || Eventually([&] { return puts > before; });
      return true;
    }));
    EXPECT_TRUE(overlapped);
    EXPECT_EQ(Report().state, State::kHealthy);
  }
  done = true;
  load.join();
  for (const std::vector<int>& pair : Subsets(6, 2)) {
    if (GetParam().drives == DriveKind::kBlock || pair[1] == pair[0] + 3) {
      ExpectAllWithout({pair[0] + 6, pair[1] + 6});
    }
  }
}

INSTANTIATE_TEST_SUITE_P(
    Arrays, Replacing,
    ::testing::Values(ArraySetup{"Block", DriveKind::kBlock},
                      ArraySetup{"NvmeSmall", DriveKind::kNvmeSmall},
                      ArraySetup{"NvmeLarge", DriveKind::kNvmeLarge}),
    SetupName);

TEST_F(Failure, ARebuildResumesAfterACrashAndSurvivesAFurtherFailure) {
  Start();
  ASSERT_OK(Put(2000, 25000));
  db_.Close();
  array_->SetMissing({0});
  ASSERT_OK(array_->Open());
  EXPECT_FALSE(Replace(0, 6, [&](uint64_t done, uint64_t total) {
                 if (done > total / 2) array_->power().FailAfter(0);
                 return true;
               }).ok());
  array_->Close();
  array_->power().Restore();

  ASSERT_OK(array_->Open());
  EXPECT_EQ(StateOf(0), MemberState::kRebuilding);
  array_->device(3)->SetMode(Mode::kFailing);
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(StateOf(0), MemberState::kInSync);
  EXPECT_LT(array_->device(6)->counters().bytes_stored,
            array_->device(6)->usage().bytes * 6 / 10);
  ExpectAllWithout({0, 1, 3});
}

TEST_F(Failure, AGroupBeyondRepairIsNamedAndStopsNothingElse) {
  Start();
  for (const int drive : {1, 2})
    ASSERT_OK(Delete(array_->device(drive), FirstPackedChunk(drive)));
  ASSERT_OK(Reopen({0}));
  ASSERT_OK(Replace(0, 6));
  ASSERT_EQ(report_.lost.size(), 1U);
  ASSERT_OK(Reopen());
  EXPECT_EQ(Report().state, State::kDegraded);

  std::set<std::string> named;
  ASSERT_OK(ForEachLostKey(
      *array_->mount(), "db", report_.lost,
      [&](const std::string&, std::string_view key) { named.emplace(key); }));
  EXPECT_FALSE(named.empty());
  for (const auto& [key, value] : model_) {
    ASSERT_TRUE(named.contains(key)
                    ? Contains(db_.Get(key), "beyond repair")
                    : ::testing::AssertionResult(db_.Get(key) == value));
  }
  const std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator({}));
  for (entries->SeekToFirst(); entries->Valid(); entries->Next())
    entries->value();
  EXPECT_TRUE(entries->status().IsCorruption());
  EXPECT_TRUE(db_->VerifyChecksum().IsCorruption());
}

TEST_F(Failure, WritingWhatWasLostAgainMakesTheArrayHealthy) {
  Start();
  for (const int drive : {1, 2, 3})
    ASSERT_OK(Delete(array_->device(drive), FirstPackedChunk(drive)));
  ASSERT_OK(Scrub());
  ASSERT_EQ(report_.lost.size(), 1U);
  ASSERT_OK(ForEachLostKey(*array_->mount(), "db", report_.lost,
                           [&](const std::string&, std::string_view key) {
                             EXPECT_OK(
                                 db_->Put({}, key, model_[std::string(key)]));
                           }));
  ASSERT_OK(array_->Collect());
  EXPECT_EQ(Report().state, State::kHealthy);
  ExpectAllWithout({0, 4});
}

TEST(Closing, SaysWhenWritesWithoutAWalAreLost) {
  class Refusing : public Append {
    bool Merge(const rocksdb::Slice& /*key*/, const rocksdb::Slice* /*old*/,
               const rocksdb::Slice& /*operand*/, std::string* /*merged*/,
               rocksdb::Logger* /*logger*/) const override {
      return false;
    }
  };
  const TestArray array;
  rocksdb::Options options = TestOptions();
  options.merge_operator = std::make_shared<Refusing>();
  Database db;
  ASSERT_OK(db.Open(options, array.path() + "/db"));
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  ASSERT_OK(db->Put(unlogged, "key", "value"));
  ASSERT_OK(db->Merge(unlogged, "key", "what makes the flush fail"));
  delete std::exchange(db.handles(), {}).front();
  EXPECT_TRUE(db->Close().IsCorruption());

  // An application that loads its saved options still gets the next flush.
  rocksdb::DBOptions saved;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;
  ASSERT_OK(rocksdb::LoadLatestOptions({}, array / "db", &saved, &families));
  EXPECT_FALSE(saved.avoid_flush_during_shutdown);
}

TEST(Quota, StopsNothingWithoutParanoidChecks) {
  const TestArray array;
  rocksdb::Options options = TestOptions();
  options.paranoid_checks = false;
  options.sst_file_manager.reset(rocksdb::NewSstFileManager(options.env));
  Database db;
  ASSERT_OK(db.Open(options, array / "db"));
  ASSERT_OK(db->Put({}, "key", "value"));
  options.sst_file_manager->SetMaxAllowedSpaceUsage(1);
  EXPECT_OK(db->Flush({}));
  EXPECT_OK(db->Put({}, "key", "another"));
}

TEST_F(Failure, ASpareStepsInByItself) {
  Start({.spares = 1});
  array_->device(2)->SetMode(Mode::kFailing);
  ASSERT_OK(Put(0, 1000));
  EXPECT_TRUE(Eventually([&] {
    const ArrayReport report = Report();
    return report.state == State::kHealthy &&
           report.members[2].path == array_->DrivePath(6);
  }));
  ExpectAllWithout({0, 1, 2});
}

TEST_F(Failure, LabelsDecideWhateverThePaths) {
  Start();
  db_.Close();
  array_->Close();
  array_->SwapPaths(0, 3);
  array_->SwapPaths(1, 5);
  ExpectAllWithout({});
  EXPECT_EQ(Report().state, State::kHealthy);
  EXPECT_EQ(Report().members[0].path, array_->DrivePath(3));
}

TEST_F(Failure, ARetiredDeviceIsNamedAndLeftAlone) {
  Start();
  ASSERT_OK(Replace(0, 6));
  ASSERT_OK(Put(0, 100));
  db_.Close();
  array_->Close();
  std::vector<std::string> paths;
  for (int drive = 0; drive <= 6; ++drive)
    paths.push_back(array_->DrivePath(drive));
  EXPECT_TRUE(FailsWith(AssembleArray(array_->path(), paths, array_->source()),
                        array_->DrivePath(0) + ": retired"));
  array_->SwapPaths(0, 6);
  ExpectAllWithout({});
  EXPECT_TRUE(Contains(Report().members[0].problem, "retired"));
}

}  // namespace
}  // namespace kvraid::testing
