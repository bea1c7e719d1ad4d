// Checkpoints, backups, import and export.

#include <algorithm>
#include <filesystem>
#include <future>
#include <nlohmann/json.hpp>
#include <thread>

#include "mapping/compat/rocksdb_version.h"
#include "plugin/admin/operations.h"
#include "plugin/admin/transfer.h"
#include "tests/support/copies_fixture.h"

namespace kvraid::testing {
namespace {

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

TEST_F(Copies, ACopyThatIsOnlyReadPassesOnTheWalThatItCarries) {
  Load();
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(array_.Collect());
  const std::vector<std::string> copies = {
      array_ / "checkpoint", array_.host() / "checkpoint", array_ / "restored"};
  ASSERT_OK(TakeCheckpoint(copies[0]));
  ASSERT_OK(TakeCheckpoint(copies[1]));
  const auto first = OpenBackups(/*with_wals=*/false);
  ASSERT_OK(first->CreateNewBackup(db_.get()));
  ASSERT_OK(first->RestoreDBFromLatestBackup(copies[2], copies[2]));

  int count = 0;
  for (const std::string& copy : copies) {
    ASSERT_OK(db_.OpenForReadOnly(options_, copy));
    for (const bool with_wals : {false, true}) {
      SCOPED_TRACE(copy + (with_wals ? " with WALs" : ""));
      const auto backups = OpenBackups(with_wals, std::to_string(++count));
      ASSERT_OK(backups->CreateNewBackup(db_.get()));
      const std::string path = array_.host() / "second";
      ASSERT_OK(backups->RestoreDBFromLatestBackup(path, path));
      ExpectHolds(path);
    }
  }
}

TEST_F(Copies, WalsAreNotListedWhenTheirValuesComeTooLateForTheCopy) {
  Load();
  ASSERT_OK(db_->DisableFileDeletions());
  const auto list = [this](std::vector<std::string>* names) {
    uint64_t manifest_size = 0;
    return db_->GetLiveFiles(*names, &manifest_size);
  };
  const auto copy = [this](const std::vector<std::string>& names) {
    for (std::string bytes; const std::string& name : names)
      EXPECT_OK(ReadFileToString(db_->GetEnv(), path_ + name, &bytes));
  };
  std::vector<std::string> names;
  rocksdb::VectorLogPtr wals;
  ASSERT_OK(list(&names));
  copy(names);
  ASSERT_OK(db_->GetSortedWalFiles(wals));
  // A later listing may be meant for the same copy, until another begins.
  ASSERT_OK(Put(0, 10));
  EXPECT_TRUE(FailsWith(db_->GetSortedWalFiles(wals), "before copying"));
  ASSERT_OK(list(&names));
  ASSERT_OK(db_->GetSortedWalFiles(wals));

  ASSERT_OK(list(&names));
  copy(names);
  ASSERT_OK(Put(0, 10));
  EXPECT_TRUE(FailsWith(db_->GetSortedWalFiles(wals), "before copying"));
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
  ASSERT_OK(EnableFileDeletions(*db_.get()));
  ExpectHolds(copy);
}

TEST_F(Copies, PartsThatWereLinkedHaveTheValuesOfWalsListedLater) {
  Load();
  rocksdb::Env* const env = db_->GetEnv();
  const std::string copy = array_ / "copy";
  const auto copy_file = [&](const std::string& name) {
    std::string bytes;
    ASSERT_OK(ReadFileToString(env, path_ + name, &bytes));
    ASSERT_OK(WriteStringToFile(env, bytes, copy + name));
  };
  ASSERT_OK(env->CreateDir(copy));
  ASSERT_OK(db_->DisableFileDeletions());
  std::vector<std::string> names;
  uint64_t manifest_size = 0;
  ASSERT_OK(db_->GetLiveFiles(names, &manifest_size));
  for (const std::string& name : names) {
    if (name.ends_with(".dbtmp")) {
      ASSERT_OK(env->LinkFile(path_ + name, copy + name));
    } else {
      copy_file(name);
    }
  }
  rocksdb::VectorLogPtr wals;
  for (int round = 0; round < 2; ++round) {
    ASSERT_OK(Put(0, 300));
    ASSERT_OK(array_.Collect());
    ASSERT_OK(db_->GetSortedWalFiles(wals));
  }
  for (const auto& wal : wals) copy_file(wal->PathName());
  ASSERT_OK(EnableFileDeletions(*db_.get()));
  OverwriteAndCollect();
  ExpectHolds(copy);
}

TEST_F(Copies, TheCollectorFreesNothingThatACopyUnderWayHasListed) {
  if (KVRAID_ROCKSDB_SINCE(9, 0))
    GTEST_SKIP() << "this RocksDB logs nothing at that moment";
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
  // A liveness scan waits for the listing, so it gets a thread, and time to do
  // harm.
  std::future<void> collection;
  log->on_listing = [&] {
    collection =
        std::async(std::launch::async, [this] { OverwriteAndCollect(); });
    collection.wait_for(std::chrono::seconds(1));
  };
  const std::string copy = array_.host() / "copy";
  ASSERT_OK(TakeCheckpoint(copy));
  ASSERT_FALSE(log->on_listing);
  collection.get();
  ExpectHolds(copy);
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
  EXPECT_EQ(value, std::string(1000, 'v'));
}

}  // namespace
}  // namespace kvraid::testing
