// Restoring a backup with keep_log_files.

#include <filesystem>

#include "mapping/directory/database_directory.h"
#include "tests/support/copies_fixture.h"

namespace kvraid::testing {
namespace {

const rocksdb::RestoreOptions kKeepWals(/*_keep_log_files=*/true);

struct WalPlace {
  const char* name;
  const char* wal_dir;
  bool archived;
  bool noted = true;  // Arrays of the first release have no note of it.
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
  if (!GetParam().noted) {
    ASSERT_OK(array_.array().volume().Remove(ChildOf("db", kWalDirectoryName)));
  }

  for (int attempt = 0; attempt < 2; ++attempt) {
    ASSERT_OK(
        backups->RestoreDBFromLatestBackup(path_, options_.wal_dir, kKeepWals));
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

INSTANTIATE_TEST_SUITE_P(
    Wals, KeptWals,
    ::testing::Values(WalPlace{"Beside", "db", false},
                      WalPlace{"Archived", "db", true},
                      WalPlace{"Apart", "wals", false},
                      WalPlace{"ApartAndNotNoted", "wal#s", false, false},
                      WalPlace{"ApartAndArchived", "wals", true}),
    [](const auto& info) { return info.param.name; });

using KeepLogFiles = Copies;

TEST_F(KeepLogFiles, KeepsTheValuesOfACopyThatWasNeverOpened) {
  Load();
  const auto older = OpenBackups(/*with_wals=*/false);
  ASSERT_OK(older->CreateNewBackup(db_.get(), /*flush_before_backup=*/true));
  ASSERT_OK(Put(1000, 1000));
  const auto newer = OpenBackups(/*with_wals=*/true, "newer");
  ASSERT_OK(newer->CreateNewBackup(db_.get()));
  ASSERT_OK(TakeCheckpoint(array_ / "checkpoint"));
  db_.Close();
  ASSERT_OK(rocksdb::DestroyDB(path_, options_));
  ASSERT_OK(newer->RestoreDBFromLatestBackup(path_, path_));
  const std::string unwanted = array_ / "unwanted";
  ASSERT_OK(newer->RestoreDBFromLatestBackup(unwanted, unwanted));

  for (const std::string& path : {path_, array_ / "checkpoint", unwanted}) {
    for (int attempt = 0; attempt < 2; ++attempt)
      ASSERT_OK(older->RestoreDBFromLatestBackup(path, path, kKeepWals));
    if (path != unwanted) ExpectHolds(path);
    ASSERT_OK(rocksdb::DestroyDB(path, options_));
    EXPECT_TRUE(rocksdb::Env::Default()->FileExists(path).IsNotFound());
  }
}

TEST_F(KeepLogFiles, KeepsTheValuesOfADatabaseThatWasRenamed) {
  for (const auto& [data, wals] :
       {std::pair{"", ""}, {"", "/wals"}, {"/data", "/wals"}}) {
    model_.clear();
    const std::string old_path = array_ / "original";
    options_.wal_dir = old_path + wals;
    ASSERT_OK(db_.Open(options_, old_path + data));
    Load();
    const auto backups = OpenBackups(/*with_wals=*/false);
    ASSERT_OK(
        backups->CreateNewBackup(db_.get(), /*flush_before_backup=*/true));
    ASSERT_OK(Put(1000, 1000));
    db_.Close();

    const std::string path = array_ / "renamed";
    ASSERT_OK(rocksdb::Env::Default()->RenameFile(old_path, path));
    options_.wal_dir = path + wals;
    ASSERT_OK(backups->RestoreDBFromLatestBackup(path + data, options_.wal_dir,
                                                 kKeepWals));
    ExpectHolds(path + data);
    ASSERT_OK(rocksdb::DestroyDB(path + data, options_));
  }
}

TEST_F(KeepLogFiles, RefusesWalsWhoseGroupsAreNumberedAsTheBackups) {
  Load();
  const auto backups = OpenBackups(/*with_wals=*/false);
  ASSERT_OK(backups->CreateNewBackup(db_.get(), /*flush_before_backup=*/true));
  const TestArray other;
  const std::string path = other / "db";
  options_.wal_dir = other / "wals";
  ASSERT_OK(db_.Open(options_, path));
  const auto own = OpenBackups(/*with_wals=*/false, "own");
  ASSERT_OK(own->CreateNewBackup(db_.get()));
  model_.clear();
  ASSERT_OK(Put(0, 1500));
  db_.Close();

  ASSERT_OK(
      backups->RestoreDBFromLatestBackup(path, options_.wal_dir, kKeepWals));
  EXPECT_TRUE(FailsWith(db_.OpenForReadOnly(options_, path), "keep_log_files"));
  for (int attempt = 0; attempt < 2; ++attempt)
    EXPECT_TRUE(FailsWith(db_.Open(options_, path), "keep_log_files"));
  db_.Close();
  ASSERT_OK(own->RestoreDBFromLatestBackup(path, options_.wal_dir, kKeepWals));
  ExpectHolds(path);
}

TEST_F(KeepLogFiles, FindsTheWholeOfAnArchivedWalThatACopyCarried) {
  options_.WAL_ttl_seconds = 3600;
  ASSERT_OK(Open());
  Load();
  const auto backups = OpenBackups(/*with_wals=*/false);
  ASSERT_OK(backups->CreateNewBackup(db_.get(), /*flush_before_backup=*/true));
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(array_.Collect());
  std::vector<std::string> names;
  uint64_t manifest_size = 0;
  ASSERT_OK(db_->GetLiveFiles(names, &manifest_size, /*flush_memtable=*/false));
  ASSERT_OK(Put(2000, 500));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(db_->SyncWAL());
  array_.power().FailAfter(0);
  db_.Close();
  array_.Close();
  array_.power().Restore();
  std::filesystem::remove(array_ / "kvraid.staging");
  ASSERT_OK(array_.Open());
  ASSERT_OK(Open());
  db_.Close();

  ASSERT_OK(backups->RestoreDBFromLatestBackup(path_, path_, kKeepWals));
  ExpectHolds(path_);
}

}  // namespace
}  // namespace kvraid::testing
