// Checkpoints, backups, import and export.

#include <rocksdb/utilities/backup_engine.h>
#include <rocksdb/utilities/checkpoint.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "plugin/admin/operations.h"
#include "plugin/admin/transfer.h"
#include "tests/plugin/api_fixture.h"

namespace kvraid::testing {
namespace {

class Copies : public Api {
 protected:
  void OverwriteAndCollect() {
    ASSERT_OK(Fill(db_.get(), random_, 0, 1500, 300, 400, nullptr));
    ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), KeyOf(5000),
                               KeyOf(6000)));
    ASSERT_OK(array_.Collect());
  }
  void ExpectHolds(const std::string& path) {
    Database copy;
    ASSERT_OK(copy.OpenForReadOnly(options_, path));
    EXPECT_TRUE(Holds(copy.get(), model_));
    ASSERT_OK(copy.Open(options_, path));
    Contents changed = model_;
    ASSERT_OK(Fill(copy.get(), random_, 100, 50, 0, 4000, &changed));
    ASSERT_OK(copy.Open(options_, path));
    EXPECT_TRUE(Holds(copy.get(), changed));
    EXPECT_OK(copy->VerifyChecksum());
  }
  Status TakeCheckpoint(const std::string& path) {
    rocksdb::Checkpoint* made = nullptr;
    KVRAID_RETURN_IF_ERROR(rocksdb::Checkpoint::Create(db_.get(), &made));
    return std::unique_ptr<rocksdb::Checkpoint>(made)->CreateCheckpoint(
        path, UINT64_MAX);
  }
};

TEST_F(Copies, ACheckpointOnTheArrayIsCheapAndOutlivesItsSource) {
  Load();
  ASSERT_OK(array_.array().committer().Settle());
  const uint64_t before = array_.DeviceBytes();
  ASSERT_OK(TakeCheckpoint(array_ / "copy"));
  EXPECT_LT(array_.DeviceBytes(), before * 12 / 10);
  OverwriteAndCollect();
  db_.Close();
  ASSERT_OK(rocksdb::DestroyDB(path_, options_));
  ASSERT_OK(array_.Open());
  ExpectHolds(array_ / "copy");
  ASSERT_OK(rocksdb::DestroyDB(array_ / "copy", options_));
  EXPECT_EQ(array_.array().Report().space.live, 0U);
}

TEST_F(Copies, ACheckpointOffTheArrayStandsAlone) {
  Load();
  const std::string copy = array_.host() / "copy";
  ASSERT_OK(TakeCheckpoint(copy));
  OverwriteAndCollect();
  db_.Close();
  array_.Close();
  std::filesystem::remove_all(array_.path());
  EXPECT_FALSE(db_.Open(options_, copy, {"default"}, /*plain=*/true).ok());
  ExpectHolds(copy);
}

TEST_F(Copies, BackupsAreIncrementalAndRestoreAnywhere) {
  Load();
  rocksdb::BackupEngine* opened = nullptr;
  ASSERT_OK(rocksdb::BackupEngine::Open(
      rocksdb::BackupEngineOptions(array_.host() / "backups"),
      rocksdb::Env::Default(), &opened));
  const std::unique_ptr<rocksdb::BackupEngine> backups(opened);
  const auto stored = [&] {
    uint64_t bytes = 0;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(
             array_.host() / "backups")) {
      bytes += entry.is_regular_file() ? entry.file_size() : 0;
    }
    return bytes;
  };
  ASSERT_OK(backups->CreateNewBackup(db_.get()));
  const uint64_t first = stored();
  // Now and then small parts are joined into one, which is taken again.
  int large = 0;
  for (int i = 0; i < 5; ++i) {
    const uint64_t before = stored();
    ASSERT_OK(Put(0, 20));
    ASSERT_OK(backups->CreateNewBackup(db_.get()));
    large += stored() - before > first / 10 ? 1 : 0;
  }
  EXPECT_LE(large, 2);
  ASSERT_OK(backups->VerifyBackup(2, /*verify_with_checksum=*/true));
  OverwriteAndCollect();
  db_.Close();

  TestArray other;
  for (const std::string& path :
       {path_, other / "db", array_.host() / "restored"}) {
    ASSERT_OK(backups->RestoreDBFromLatestBackup(path, path));
    ExpectHolds(path);
  }
  // On an array its values have been taken into groups.
  EXPECT_LT(other.array().Report().space.files, first / 10);
}

TEST_F(Copies, StatusDoesNotTakeABackupOnTheArrayForADatabase) {
  ASSERT_OK(Put(0, 100));
  rocksdb::BackupEngine* opened = nullptr;
  ASSERT_OK(rocksdb::BackupEngine::Open(
      rocksdb::BackupEngineOptions(array_ / "backups"), rocksdb::Env::Default(),
      &opened));
  ASSERT_OK(std::unique_ptr<rocksdb::BackupEngine>(opened)->CreateNewBackup(
      db_.get()));
  Message status;
  ASSERT_OK(Perform(array_.mount(), {{"operation", "status"}}, IgnoreProgress,
                    &status));
  EXPECT_GT(status["databases"].size(), 1U);
  for (const Message& entry : status["databases"]) {
    EXPECT_EQ(entry["mode"], entry["path"] == "db" ? "packed" : "other");
  }
}

TEST_F(Copies, ImportAndExportKeepEveryFamily) {
  const std::vector<std::string> families = {"default", "other"};
  const std::string source = array_.host() / "source";
  ASSERT_OK(db_.Open(options_, source, families, /*plain=*/true));
  Load();
  ASSERT_OK(db_->Put({}, db_.handles()[1], "key", std::string(1000, 'v')));
  db_.Close();
  const auto listing = [&] {
    std::map<std::string, std::string> files;
    for (const auto& entry : std::filesystem::directory_iterator(source)) {
      files[entry.path()] = ReadFile(entry.path());
    }
    return files;
  };
  const auto before = listing();

  TransferReport report;
  EXPECT_TRUE(FailsWith(
      ImportDatabase(source, path_, false, IgnoreProgress, &report), "exists"));
  ASSERT_OK(
      ImportDatabase(source, array_ / "in", false, IgnoreProgress, &report));
  EXPECT_EQ(report.keys, model_.size() + 1);
  EXPECT_GT(array_.array().Report().space.live, 3e6);
  ASSERT_OK(ExportDatabase(array_ / "in", array_.host() / "out", IgnoreProgress,
                           &report));
  EXPECT_TRUE(listing() == before);
  ASSERT_OK(
      db_.Open(options_, array_.host() / "out", families, /*plain=*/true));
  EXPECT_TRUE(Holds(db_.get(), model_));
  std::string value;
  EXPECT_OK(db_->Get({}, db_.handles()[1], "key", &value));
}

}  // namespace
}  // namespace kvraid::testing
