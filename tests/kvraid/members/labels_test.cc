// Which devices are believed, when some have gone on without the others.

#include <filesystem>

#include "kvraid/setup/create.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

class Labels : public ::testing::Test {
 protected:
  Status Reopen(const std::vector<int>& missing) {
    db_.Close();
    array_->Close();
    array_->SetMissing(missing);
    KVRAID_RETURN_IF_ERROR(array_->Open());
    return db_.Open(TestOptions(), *array_ / "db");
  }
  void PutWithout(const std::vector<int>& missing, const std::string& value) {
    ASSERT_OK(Reopen(missing));
    ASSERT_OK(db_->Put({}, "key", value));
    db_.Close();
    array_->Close();
  }
  std::shared_ptr<Device> OpenDrive(int drive) {
    std::shared_ptr<Device> device;
    EXPECT_OK(array_->drive(drive).Open(&device));
    return device;
  }
  void LoseHostsList() { std::filesystem::remove(*array_ / "kvraid.in-sync"); }

  std::optional<TestArray> array_;
  Database db_;
};

TEST_F(Labels, DevicesThatWereLeftBehindNeverOpenAlone) {
  struct Split {
    Geometry geometry;
    std::vector<int> behind;
    std::vector<int> ahead;
  };
  for (const auto& [geometry, behind, ahead] :
       std::vector<Split>{{{1, 1}, {1}, {0}},
                          {{1, 2}, {0}, {1, 2}},
                          {{1, 2}, {0, 2}, {1}},
                          {{2, 2}, {1, 2}, {0, 3}},
                          {{3, 4}, {0, 1, 2}, {3, 4, 5, 6}}}) {
    SCOPED_TRACE(std::to_string(geometry.data) + "+" +
                 std::to_string(geometry.parity));
    array_.emplace(ArraySetup{.geometry = geometry});
    PutWithout({}, "old");
    PutWithout(behind, "new");
    EXPECT_TRUE(FailsWith(Reopen(ahead), array_->DrivePath(ahead[0])));
    // Once they have caught up, they may.
    ASSERT_OK(Reopen({}));
    ASSERT_OK(array_->Rebuild());
    ASSERT_OK(Reopen(ahead));
    EXPECT_EQ(db_.Get("key"), "new");
    db_.Close();
  }
}

TEST_F(Labels, AHostThatHasOnlyLookedAtTheNewerHalfRemembersIt) {
  for (const bool assembled : {false, true}) {
    array_.emplace(ArraySetup{.geometry = {1, 1}});
    PutWithout({}, "old");
    PutWithout({1}, "new");
    LoseHostsList();
    array_->SetMissing({});
    ASSERT_OK(assembled
                  ? AssembleArray(array_->path(),
                                  {array_->DrivePath(0), array_->DrivePath(1)},
                                  array_->source())
                  : array_->Open());
    EXPECT_TRUE(FailsWith(Reopen({0}), "out of date"));
    db_.Close();
  }
}

TEST_F(Labels, AListThatCouldNotBeRenewedVouchesForNoHalf) {
  array_.emplace(ArraySetup{.geometry = {1, 1}});
  PutWithout({}, "old");
  std::filesystem::create_directory(*array_ / "kvraid.in-sync.new");
  PutWithout({1}, "new");
  EXPECT_TRUE(FailsWith(Reopen({0}), "cannot tell"));
}

TEST_F(Labels, AListThatIsStillTrueIsKeptThoughItCouldNotBeRenewed) {
  array_.emplace(ArraySetup{.geometry = {1, 1}});
  PutWithout({1}, "old");
  std::filesystem::create_directory(*array_ / "kvraid.in-sync.new");
  PutWithout({1}, "new");
  ASSERT_OK(Reopen({1}));
  EXPECT_EQ(db_.Get("key"), "new");
}

TEST_F(Labels, AHalfThatFailedWhileInUseDoesNotOpenAlone) {
  array_.emplace(ArraySetup{.geometry = {1, 1}});
  ASSERT_OK(Reopen({}));
  array_->device(1)->SetMode(FaultyDevice::Mode::kFailingWrites);
  ASSERT_OK(db_->Put({}, "key", "new"));
  ASSERT_OK(db_->SyncWAL());
  array_->power().FailAfter(0);
  db_.Close();
  array_->Close();
  array_->power().Restore();
  EXPECT_TRUE(FailsWith(Reopen({0}), "out of date"));
}

TEST_F(Labels, AnEarlierImageOfAHalfDoesNotOpenAlone) {
  array_.emplace(ArraySetup{.geometry = {1, 1}});
  PutWithout({}, "old");
  const std::shared_ptr<Device> half = OpenDrive(1);
  Contents image;
  for (const std::string& key : SortedKeys(*half))
    ASSERT_OK(Retrieve(half, key, &image[key]));
  PutWithout({}, "new");
  for (const std::string& key : SortedKeys(*half)) ASSERT_OK(Delete(half, key));
  for (const auto& [key, value] : image) ASSERT_OK(Store(half, key, value));
  EXPECT_TRUE(FailsWith(Reopen({0}), "out of date"));
  ASSERT_OK(Reopen({}));
  EXPECT_EQ(db_.Get("key"), "new");
}

TEST_F(Labels, HalvesThatDivergedUnderAnotherHostStopTheOpen) {
  array_.emplace(ArraySetup{.geometry = {1, 1}});
  PutWithout({0}, "one");
  LoseHostsList();
  PutWithout({1}, "zero");
  LoseHostsList();
  EXPECT_TRUE(FailsWith(Reopen({}), "diverged"));
  ASSERT_OK(Reopen({0}));
  EXPECT_EQ(db_.Get("key"), "one");
  array_->SetMissing({});
  EXPECT_TRUE(FailsWith(array_->Rebuild(), "diverged"));
}

TEST_F(Labels, EitherCopyIsEnoughOnTheLastDevice) {
  for (const std::string_view key : kLabelKeys) {
    db_.Close();
    array_.emplace(ArraySetup{.geometry = {1, 1}});
    ASSERT_OK(Reopen({}));
    ASSERT_OK(db_->Put({}, "key", "synced"));
    ASSERT_OK(db_->SyncWAL());
    array_->power().FailAfter(0);
    db_.Close();
    array_->Close();
    array_->power().Restore();
    LoseHostsList();
    ASSERT_OK(Store(OpenDrive(0), std::string(key), "damaged"));
    ASSERT_OK(Reopen({1}));
    EXPECT_EQ(db_.Get("key"), "synced");
  }
}

TEST_F(Labels, ADeviceThatAloneSawFailedOpensDoesNotOutrankLaterWork) {
  array_.emplace();
  PutWithout({}, "old");
  for (int attempt = 0; attempt < 8; ++attempt) {
    ASSERT_OK(array_->Open());
    for (int drive = 1; drive < 6; ++drive)
      array_->device(drive)->SetMode(FaultyDevice::Mode::kFailingWrites);
    ASSERT_FALSE(array_->array().committer().Activate().ok());
  }
  PutWithout({0}, "new");
  ASSERT_OK(Reopen({}));
  EXPECT_EQ(db_.Get("key"), "new");
}

// These drives have no serial number, so only a label can tell who they are.
TEST_F(Labels, NameNoReplacementThatCannotBeRecognised) {
  Random random(TestSeed());
  int replaced = 0;
  for (int writes = 0; replaced < 10 && !HasFailure(); ++writes) {
    SCOPED_TRACE("cut at write " + std::to_string(writes));
    array_.emplace(ArraySetup{.drives = DriveKind::kKeyValue});
    ASSERT_OK(array_->array().committer().Activate());
    array_->power().FailAfter(writes);
    RepairReport report;
    array_->array()
        .maintenance()
        .Replace(array_->DrivePath(5), array_->DrivePath(6), {}, IgnoreProgress,
                 &report)
        .PermitUncheckedError();
    array_->power().FailAfter(0);
    array_->Close();
    array_->power().Restore();
    array_->LoseCaches(random);

    ASSERT_OK(array_->Open());
    ASSERT_OK(array_->Rebuild());
    const ArrayReport after = array_->array().Report();
    EXPECT_EQ(after.state, ArrayReport::State::kHealthy);
    replaced += after.members[5].path == array_->DrivePath(6) ? 1 : 0;
  }
}

}  // namespace
}  // namespace kvraid::testing
