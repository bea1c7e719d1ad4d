// Checkpoints, backups, import and export.

#include <rocksdb/utilities/backup_engine.h>
#include <rocksdb/utilities/checkpoint.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <thread>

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
  std::unique_ptr<rocksdb::BackupEngine> OpenBackups(bool with_wals) {
    rocksdb::BackupEngineOptions options(array_.host() / "backups");
    options.backup_log_files = with_wals;
    options.sync = false;
    rocksdb::BackupEngine* opened = nullptr;
    EXPECT_OK(
        rocksdb::BackupEngine::Open(options, rocksdb::Env::Default(), &opened));
    return std::unique_ptr<rocksdb::BackupEngine>(opened);
  }

  size_t TableCount() {
    std::vector<rocksdb::LiveFileMetaData> tables;
    db_->GetLiveFilesMetaData(&tables);
    return tables.size();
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
  const auto backups = OpenBackups(/*with_wals=*/true);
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
  ASSERT_OK(Put(0, 20));
  ASSERT_OK(backups->CreateNewBackup(db_.get()));
  EXPECT_LT(stored(), first * 11 / 10);
  // Nor does any later one take much again, though parts have to be joined.
  for (int i = 0; i < 120; ++i) {
    const uint64_t before = stored();
    if (i % 40 == 0) {
      ASSERT_OK(Open());
    }
    ASSERT_OK(Put(6000 + i, 3));
    ASSERT_OK(backups->CreateNewBackup(db_.get()));
    ASSERT_LT(stored() - before, first / 10) << i;
  }
  rocksdb::BackupInfo last;
  ASSERT_OK(backups->GetLatestBackupInfo(&last));
  EXPECT_LT(last.number_files, 115U);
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

TEST_F(Copies, NothingFlushesUnaskedSoAllWorkWithTheBackgroundPaused) {
  Load();
  ASSERT_OK(db_->PauseBackgroundWork());
  std::vector<std::string> names;
  uint64_t manifest_size = 0;
  ASSERT_OK(db_->GetLiveFiles(names, &manifest_size, /*flush_memtable=*/false));
  ASSERT_OK(TakeCheckpoint(array_ / "copy"));
  ASSERT_OK(TakeCheckpoint(array_.host() / "copy"));
  const auto backups = OpenBackups(/*with_wals=*/true);
  ASSERT_OK(backups->CreateNewBackup(db_.get(), /*flush_before_backup=*/false));
  ASSERT_OK(db_->ContinueBackgroundWork());
  EXPECT_EQ(TableCount(), 0U);
  ASSERT_OK(db_->GetLiveFiles(names, &manifest_size, /*flush_memtable=*/true));
  EXPECT_EQ(TableCount(), 1U);

  OverwriteAndCollect();
  ASSERT_OK(backups->RestoreDBFromLatestBackup(array_ / "restored",
                                               array_ / "restored"));
  for (const std::string& path :
       {array_ / "copy", array_.host() / "copy", array_ / "restored"})
    ExpectHolds(path);
}

TEST_F(Copies, ABackupWithNeitherFlushNorWalIsAsOfTheLastFlush) {
  Load();
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Fill(db_.get(), random_, 7000, 100, 0, 4000, nullptr));
  const auto backups = OpenBackups(/*with_wals=*/false);
  ASSERT_OK(backups->CreateNewBackup(db_.get()));
  ASSERT_OK(backups->RestoreDBFromLatestBackup(array_ / "restored",
                                               array_ / "restored"));
  ExpectHolds(array_ / "restored");
}

TEST_F(Copies, ItCarriesTheWalOnceTheCollectorHasFreedWhatTheTablesHave) {
  Load();
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(array_.Collect());
  const auto backups = OpenBackups(/*with_wals=*/false);
  ASSERT_OK(backups->CreateNewBackup(db_.get()));
  EXPECT_EQ(TableCount(), 1U);
  for (const std::string& path :
       {array_ / "restored", array_.host() / "restored"}) {
    ASSERT_OK(backups->RestoreDBFromLatestBackup(path, path));
    ExpectHolds(path);
  }
}

TEST_F(Copies, WalsThatAreListedAfterTheOtherFilesHaveTheirValues) {
  Load();
  ASSERT_OK(db_->DisableFileDeletions());
  std::vector<std::string> names;
  uint64_t manifest_size = 0;
  ASSERT_OK(db_->GetLiveFiles(names, &manifest_size));
  for (int round = 0; round < 2; ++round) {
    ASSERT_OK(Put(0, 300));
    ASSERT_OK(array_.Collect());
  }
  rocksdb::VectorLogPtr wals;
  ASSERT_OK(db_->GetSortedWalFiles(wals));
  for (const auto& wal : wals) names.push_back(wal->PathName());
  const std::string copy = array_.host() / "copy";
  std::filesystem::create_directory(copy);
  for (const std::string& name : names) {
    std::string bytes;
    ASSERT_OK(ReadFileToString(db_->GetEnv(), path_ + name, &bytes));
    WriteFile(copy + name, bytes);
  }
  ASSERT_OK(db_->EnableFileDeletions(/*force=*/false));
  ExpectHolds(copy);
}

TEST_F(Copies, TheCollectorFreesNothingThatACopyUnderWayHasListed) {
  class Overwriter : public rocksdb::Logger {
   public:
    using Logger::Logv;
    // RocksDB says this when it has listed the files, and holds no lock.
    void Logv(const char* format, va_list /*arguments*/) override {
      if (std::this_thread::get_id() == thread && on_listing &&
          Contains(format, "Number of log files")) {
        std::exchange(on_listing, nullptr)();
      }
    }
    const std::thread::id thread = std::this_thread::get_id();
    std::function<void()> on_listing;
  };
  const auto log = std::make_shared<Overwriter>();
  log->SetInfoLogLevel(rocksdb::INFO_LEVEL);
  options_.info_log = log;
  ASSERT_OK(Open());
  Load();
  log->on_listing = [this] { OverwriteAndCollect(); };
  const std::string copy = array_.host() / "copy";
  ASSERT_OK(TakeCheckpoint(copy));
  EXPECT_FALSE(log->on_listing);
  ExpectHolds(copy);
}

struct WalPlace {
  const char* name;
  const char* wal_dir;
  bool archived;
};

class KeptWals : public Copies,
                 public ::testing::WithParamInterface<WalPlace> {};

TEST_P(KeptWals, KeepTheirValuesThroughARestoreAndNoLonger) {
  db_.Close();
  options_.wal_dir = array_ / GetParam().wal_dir;
  options_.WAL_ttl_seconds = GetParam().archived ? 3600 : 0;
  ASSERT_OK(rocksdb::DestroyDB(path_, TestOptions()));
  ASSERT_OK(Open());
  Load();
  const Contents backed_up = model_;
  const auto backups = OpenBackups(/*with_wals=*/false);
  ASSERT_OK(backups->CreateNewBackup(db_.get(), /*flush_before_backup=*/true));
  for (int round = 0; round < 2; ++round) {
    ASSERT_OK(Put(1000, 1000));
    ASSERT_OK(array_.Collect());
    if (GetParam().archived) {
      ASSERT_OK(db_->Flush({}));
    }
  }
  db_.Close();

  for (int attempt = 0; attempt < 2; ++attempt) {
    ASSERT_OK(backups->RestoreDBFromLatestBackup(
        path_, options_.wal_dir, rocksdb::RestoreOptions(true)));
  }
  ASSERT_OK(array_.Open());
  ExpectHolds(path_);
  const auto held = [this] {
    const SpaceReport space = array_.array().Report().space;
    return space.live + space.garbage;
  };
  ASSERT_OK(backups->RestoreDBFromLatestBackup(path_, options_.wal_dir));
  EXPECT_EQ(held(), 0U);
  model_ = backed_up;
  ExpectHolds(path_);
  ASSERT_OK(rocksdb::DestroyDB(path_, options_));
  EXPECT_EQ(held(), 0U);
}

INSTANTIATE_TEST_SUITE_P(Wals, KeptWals,
                         ::testing::Values(WalPlace{"Beside", "db", false},
                                           WalPlace{"Archived", "db", true},
                                           WalPlace{"Apart", "wals", false},
                                           WalPlace{"ApartAndArchived", "wals",
                                                    true}),
                         [](const auto& info) { return info.param.name; });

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
  EXPECT_EQ(value, std::string(1000, 'v'));
}

}  // namespace
}  // namespace kvraid::testing
