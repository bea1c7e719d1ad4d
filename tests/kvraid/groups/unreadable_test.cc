// What cannot be read now is never taken for the end of a log, an absent key or
// garbage. Each test damages one chunk of a group and takes two more away, sees
// that whatever needs the group is refused, and then brings them back.

#include <rocksdb/convenience.h>
#include <rocksdb/utilities/transaction_db.h>

#include <filesystem>

#include "kvraid/members/label_writer.h"
#include "kvraid/members/member_batch.h"
#include "kvraid/store/file.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "plugin/admin/repair.h"
#include "plugin/env/process.h"
#include "plugin/open/wal_directory.h"
#include "tests/support/callbacks.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

using rocksdb::WALRecoveryMode;

class Unreadable : public ::testing::Test {
 protected:
  void Start(const ArraySetup& setup = {.drives = DriveKind::kKeyValue}) {
    array_.emplace(setup);
    path_ = *array_ / "db";
    model_.clear();
    ASSERT_OK(db_.Open(options_, path_));
    ASSERT_OK(Fill(db_.get(), random_, 0, 2000, 0, 2000, &model_));
  }

  Status ReopenArray(const std::vector<int>& missing) {
    db_.Close();
    array_->Close();
    array_->SetMissing(missing);
    return array_->Open();
  }

  // The group in the middle of the one file or inode whose name has `part`.
  Group MiddleOf(std::string_view part) {
    db_.Close();
    EXPECT_OK(array_->array().committer().Checkpoint());
    const Catalog catalog = array_->array().op_log().CopyCatalog();
    for (const auto& [path, id] : catalog.names().entries()) {
      const Inode& inode = *catalog.Find(id);
      std::vector<GroupId> groups;
      for (const auto& [start, group] : inode.extents) groups.push_back(group);
      if (inode.refers_to_store()) {
        for (const auto& [address, piece] :
             catalog.Find(inode.store)->store_groups)
          groups.push_back(piece.group);
      }
      if (path.find(part) != std::string::npos && !groups.empty())
        return catalog.groups().Sealed(groups[groups.size() / 2]).value();
    }
    ADD_FAILURE() << "no file has " << part;
    return {};
  }

  // Returns the drives that have the group's parity.
  std::vector<int> DamageFirstChunk(const Group& group) {
    std::shared_ptr<Device> device;
    EXPECT_OK(array_->drive(group.placement.SlotOf(0)).Open(&device));
    EXPECT_OK(
        Store(device, group.key.ChunkKey(0), "damaged", /*durable=*/true));
    return {group.placement.SlotOf(4), group.placement.SlotOf(5)};
  }

  void MakeUnreadable(const Group& group) {
    away_ = DamageFirstChunk(group);
    ASSERT_OK(ReopenArray(away_));
  }

  ::testing::AssertionResult NamesTheDrives(const Status& status) {
    if (!status.IsIOError())
      return ::testing::AssertionFailure() << status.ToString();
    for (const int drive : away_) {
      if (auto named = FailsWith(status, array_->DrivePath(drive)); !named)
        return named;
    }
    return ::testing::AssertionSuccess();
  }

  uint64_t Stores() {
    uint64_t stores = 0;
    for (const MemberReport& member : Report().members)
      stores += member.counters.stores;
    return stores;
  }
  ArrayReport Report() { return array_->array().Report(); }

  void ExpectAllOnceTheyAreBack() {
    ASSERT_OK(ReopenArray({}));
    ASSERT_OK(array_->Rebuild());
    ASSERT_OK(db_.Open(options_, path_));
    EXPECT_TRUE(Holds(db_.get(), model_));
    EXPECT_EQ(Report().state, ArrayReport::State::kHealthy);
  }

  // Tries every way to open it, under every setting that bears on recovery.
  void ExpectEveryOpenRefused(bool files_mode) {
    for (const WALRecoveryMode mode :
         {WALRecoveryMode::kTolerateCorruptedTailRecords,
          WALRecoveryMode::kAbsoluteConsistency,
          WALRecoveryMode::kPointInTimeRecovery,
          WALRecoveryMode::kSkipAnyCorruptedRecords}) {
      for (const bool paranoid : {true, false}) {
        SCOPED_TRACE(std::to_string(static_cast<int>(mode)) +
                     (paranoid ? ", paranoid" : ""));
        rocksdb::Options options = options_;
        options.wal_recovery_mode = mode;
        options.paranoid_checks = paranoid;
        EXPECT_TRUE(NamesTheDrives(db_.Open(options, path_)));
        EXPECT_TRUE(NamesTheDrives(db_.OpenForReadOnly(options, path_)));
        if (!files_mode) continue;
        rocksdb::DB* db = nullptr;
        rocksdb::TransactionDB* transactional = nullptr;
        EXPECT_TRUE(NamesTheDrives(
            rocksdb::DB::OpenForReadOnly(options, path_, Into(&db))));
        EXPECT_TRUE(NamesTheDrives(rocksdb::DB::OpenAsSecondary(
            options, path_, array_->host() / "secondary", Into(&db))));
        EXPECT_TRUE(NamesTheDrives(
            rocksdb::TransactionDB::Open(options, {}, path_, &transactional)));
      }
    }
  }

  Random random_{TestSeed()};
  std::optional<TestArray> array_;
  std::string path_;
  rocksdb::Options options_ = TestOptions();
  Database db_;
  Contents model_;
  std::vector<int> away_;
};

TEST_F(Unreadable, AWalOrManifestStopsEveryOpenAndNothingIsWritten) {
  for (const bool files_mode : {false, true}) {
    for (const char* file : {".log", "MANIFEST", "CURRENT"}) {
      SCOPED_TRACE(std::string(file) + (files_mode ? " in files mode" : ""));
      db_.Close();

      options_.unordered_write = files_mode;
      Start();
      MakeUnreadable(MiddleOf(file));
      ExpectEveryOpenRefused(files_mode);
      EXPECT_EQ(Stores(), 0U);
      ExpectAllOnceTheyAreBack();
    }
  }
}

// These reach only the file system, so no check comes before RocksDB's replay.
TEST_F(Unreadable, AWalStopsAnOpenThatKnowsNothingOfKvraid) {
  options_.unordered_write = true;
  options_.wal_recovery_mode = WALRecoveryMode::kSkipAnyCorruptedRecords;
  Start();
  MakeUnreadable(MiddleOf(".log"));
  EXPECT_TRUE(
      NamesTheDrives(db_.Open(options_, path_, {"default"}, /*plain=*/true)));
  ExpectAllOnceTheyAreBack();
}

TEST_F(Unreadable, AFailedReadOutsideAnOpenDoesNotStopAnotherDatabase) {
  options_.unordered_write = true;
  Start();
  MakeUnreadable(MiddleOf(".log"));
  rocksdb::Env* env = MountedEnv();
  std::vector<std::string> wals;
  ASSERT_OK(ListWals(*env, path_, &wals));
  const std::string other = *array_ / "other";
  ASSERT_OK(db_.Open(options_, other));
  const auto read_and_switch_wal = [&] {
    std::string bytes;
    EXPECT_TRUE(NamesTheDrives(ReadFileToString(env, wals.at(0), &bytes)));
    EXPECT_OK(db_->Put({}, "key", "value"));
    EXPECT_OK(db_->Flush({}));
  };

  // Neither a refused open nor a lock of the program's own begins a recovery.
  EXPECT_TRUE(FailsWith(Database().Open(options_, other), "lock"));
  read_and_switch_wal();
  rocksdb::FileLock* lock = nullptr;
  ASSERT_OK(env->LockFile(*array_ / "program.lock", &lock));
  read_and_switch_wal();
  EXPECT_OK(env->UnlockFile(lock));
}

TEST_F(Unreadable, BestEffortsRecoveryDoesNotRollBackPastAManifest) {
  options_.unordered_write = true;
  Start();
  ASSERT_OK(db_->Flush({}));
  MakeUnreadable(MiddleOf("MANIFEST"));
  rocksdb::Options options = options_;
  options.best_efforts_recovery = true;
  EXPECT_TRUE(
      NamesTheDrives(db_.Open(options, path_, {"default"}, /*plain=*/true)));
  ExpectAllOnceTheyAreBack();
}

TEST_F(Unreadable, AWalBeyondRepairIsGivenUpOnlyByARepairThatNamesIt) {
  Start();
  const Group group = MiddleOf(".log");
  for (const int position : {0, 4, 5}) {
    ASSERT_OK(Delete(array_->device(group.placement.SlotOf(position)),
                     group.key.ChunkKey(position)));
  }
  EXPECT_TRUE(FailsWith(db_.Open(options_, path_), "beyond repair"));
  EXPECT_TRUE(FailsWith(db_.OpenForReadOnly(options_, path_), "beyond repair"));
  MappingRepairReport report;
  ASSERT_OK(RepairMapping(path_, /*force=*/false, IgnoreProgress, &report));
  ASSERT_EQ(report.unreadable_files.size(), 1U);
  EXPECT_TRUE(Contains(report.unreadable_files[0], ".log"));
  ASSERT_OK(db_.Open(options_, path_));
  for (const auto& [key, value] : model_) {
    ASSERT_TRUE(value.size() < 192 || db_.Get(key) == value) << key;
  }
}

TEST_F(Unreadable, NoToolFreesOrRepairsWhatItCannotSee) {
  options_.merge_operator = std::make_shared<Append>();
  for (const char* file : {".log", "MANIFEST", "OPTIONS-00", "values"}) {
    SCOPED_TRACE(file);
    db_.Close();
    Start();
    MakeUnreadable(MiddleOf(file));

    array_->Collect().PermitUncheckedError();
    MappingRepairReport report;
    EXPECT_TRUE(NamesTheDrives(
        RepairMapping(path_, /*force=*/true, IgnoreProgress, &report)));
    ExpectAllOnceTheyAreBack();
  }
}

TEST_F(Unreadable, RocksDbsRepairWaitsForTheDevices) {
  options_.unordered_write = true;
  Start();
  ASSERT_OK(db_->Flush({}));
  MakeUnreadable(MiddleOf(".sst"));
  EXPECT_TRUE(NamesTheDrives(rocksdb::RepairDB(path_, options_)));
  ExpectAllOnceTheyAreBack();
}

TEST_F(Unreadable, AValueIsAnErrorToEveryReaderAndStaysThroughCollection) {
  options_.merge_operator = std::make_shared<Append>();
  for (const bool merged : {false, true}) {
    db_.Close();
    Start();
    for (int i = 0; i < 2000; ++i) {
      const std::string key = KeyOf(i);
      if (i % 5 == 0) {
        ASSERT_OK(db_->Delete({}, key));
        model_.erase(key);
      } else if (merged) {
        ASSERT_OK(db_->Merge({}, key, "+"));
        model_[key] += "+";
      }
    }
    MakeUnreadable(MiddleOf("values"));
    options_.avoid_flush_during_recovery =
        true;  // A flush would have to merge.
    ASSERT_OK(db_.Open(options_, path_));
    int refusals = 0;
    for (const auto& [key, wanted] : model_) {
      std::string value;
      EXPECT_TRUE(db_->KeyMayExist({}, key, &value)) << key;
      const Status status = db_->Get({}, key, &value);
      ASSERT_TRUE(status.ok() ? ::testing::AssertionResult(value == wanted)
                              : NamesTheDrives(status));
      refusals += status.ok() ? 0 : 1;
    }
    EXPECT_GT(refusals, 0);
    {
      const std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator({}));
      for (entries->SeekToFirst(); entries->Valid(); entries->Next())
        entries->value();
      EXPECT_TRUE(NamesTheDrives(entries->status()));
    }
    EXPECT_TRUE(NamesTheDrives(db_->VerifyChecksum()));
    ASSERT_OK(array_->Collect());
    EXPECT_GT(db_.Property("kvraid.gc-released-bytes"), 0U);
    ExpectAllOnceTheyAreBack();
  }
}

TEST_F(Unreadable, AScrubCallsNothingLostThatAbsentDevicesHave) {
  Start();
  MakeUnreadable(MiddleOf("values"));
  RepairReport report;
  ASSERT_OK(array_->array().maintenance().Scrub(IgnoreProgress, &report));
  EXPECT_EQ(report.unreadable.size(), 1U);
  EXPECT_TRUE(report.lost.empty());
  ASSERT_OK(ReopenArray(away_));
  EXPECT_EQ(Report().unreadable_groups, report.unreadable);
  ExpectAllOnceTheyAreBack();
}

TEST_F(Unreadable, AGroupThatARebuildHadToSkipIsMendedWhenItCanBe) {
  Start();
  MakeUnreadable(MiddleOf("values"));
  RepairReport report;
  ASSERT_OK(array_->array().maintenance().Replace(array_->DrivePath(away_[0]),
                                                  array_->DrivePath(6), {},
                                                  IgnoreProgress, &report));
  EXPECT_EQ(report.unreadable.size(), 1U);
  ASSERT_OK(ReopenArray({away_[0]}));
  ASSERT_OK(array_->Rebuild());
  // So the damaged chunk and the replacement's are there again.
  ASSERT_OK(ReopenArray({away_[0], away_[1], (away_[1] + 2) % 6}));
  ASSERT_OK(db_.OpenForReadOnly(options_, path_));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Unreadable, ASpareDoesNotMakeTheDeviceThatItReplacesUseless) {
  Start({.drives = DriveKind::kKeyValue, .spares = 2});
  MakeUnreadable(MiddleOf("values"));
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(Report().lost_groups.size(), 1U);
  EXPECT_EQ(Report().former_devices.size(), 2U);
  ExpectAllOnceTheyAreBack();
  EXPECT_FALSE(std::filesystem::exists(*array_ / "kvraid.former"));
}

// The process dies after a synced put, and staging is lost.
class UnreadableJournal : public Unreadable {
 protected:
  static constexpr const char* kMarker = "a value that only the journal has";

  void CrashAfterMarker(const std::function<void()>& meanwhile = [] {}) {
    Start({.drives = DriveKind::kBlock, .settings = "commit_interval = 3600s"});
    ASSERT_OK(db_->Flush({}));
    rocksdb::WriteOptions synced;
    synced.sync = true;
    ASSERT_OK(db_->Put(synced, "last", model_["last"] = kMarker));
    meanwhile();
    array_->power().FailAfter(0);
    db_.Close();
    array_->Close();
    array_->power().Restore();
  }

  // Spoils the entry's one data chunk, and picks the drives with its parity.
  void SpoilMarker(bool ruin) {
    for (int drive = 0; drive < 6; ++drive) {
      auto& disk = static_cast<SimulatedDisk&>(array_->drive(drive));
      for (const uint64_t block : disk.BlocksWith(kMarker)) {
        away_ = {(drive + 4) % 6, (drive + 5) % 6};
        const std::string zeros(kBlockSize, '\0');
        const Change write{Change::Kind::kWrite, {block, 1}, {}, zeros};
        ruin ? disk.Redo(write) : disk.Rot(write, /*ruin=*/false, random_);
      }
    }
    ASSERT_FALSE(away_.empty());
  }
  void LoseStaging() { std::filesystem::remove(*array_ / "kvraid.staging"); }
};

TEST_F(UnreadableJournal, ItsLastEntryIsNotTakenForATornOne) {
  CrashAfterMarker();
  LoseStaging();
  SpoilMarker(/*ruin=*/false);
  EXPECT_TRUE(NamesTheDrives(ReopenArray(away_)));
  ExpectAllOnceTheyAreBack();
}

TEST_F(UnreadableJournal,
       AnIdleArrayConfirmsItsLastEntrySoThatEvenABlankBlockIsNoticed) {
  CrashAfterMarker([this] {
    const uint64_t stores = Stores();
    EXPECT_TRUE(Eventually([&] { return Stores() >= stores + 3; }));
  });
  LoseStaging();
  SpoilMarker(/*ruin=*/true);
  EXPECT_TRUE(NamesTheDrives(ReopenArray(away_)));
  ExpectAllOnceTheyAreBack();
}

TEST_F(UnreadableJournal, StagingStandsInForItAfterAKill) {
  CrashAfterMarker();
  SpoilMarker(/*ruin=*/false);
  ASSERT_OK(ReopenArray(away_));
  ASSERT_OK(db_.Open(options_, path_));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(UnreadableJournal, TheOperatorCanGiveItsEndUp) {
  CrashAfterMarker();
  LoseStaging();
  SpoilMarker(/*ruin=*/false);
  array_->SetMissing(away_);
  Losses losses;
  ASSERT_OK(Array::AcceptLosses(array_->path(), array_->source(), &losses));
  ASSERT_EQ(losses.size(), 1U);
  EXPECT_TRUE(Contains(losses[0], "synced writes"));
  model_.erase("last");
  ExpectAllOnceTheyAreBack();
}

TEST_F(UnreadableJournal, FaultedDevicesAreReadIfNothingElseWillDo) {
  CrashAfterMarker([this] {
    ASSERT_OK(db_->Put({}, "later", model_["later"] = ""));
    ASSERT_OK(db_->SyncWAL());
  });
  LoseStaging();
  SpoilMarker(/*ruin=*/false);
  // The labels call them faulted, and the crash comes before a new checkpoint.
  ASSERT_OK(ReopenArray({}));
  Membership& membership = array_->array().membership();
  for (const int drive : away_)
    membership.Fault(drive, *membership.At(drive),
                     Status::IOError("a loose cable"));
  ASSERT_OK(WriteLabels(membership, membership.label().epoch + 1,
                        membership.label().root));
  ExpectAllOnceTheyAreBack();
}

TEST_F(UnreadableJournal, ARepairByAReaderDoesNotHideDamageToItsLastEntry) {
  CrashAfterMarker();
  LoseStaging();
  SpoilMarker(/*ruin=*/false);
  const int drive = (away_[1] + 1) % 6;
  auto& disk = static_cast<SimulatedDisk&>(array_->drive(drive));
  for (int i = 0; i < 100; ++i) {
    const std::string& value = model_[KeyOf(i)];
    if (value.size() < 200) continue;
    for (const uint64_t block : disk.BlocksWith(value))
      disk.Damage(block, random_);
  }
  ASSERT_OK(ReopenArray({}));
  ASSERT_OK(db_.OpenForReadOnly(options_, path_));
  EXPECT_TRUE(Holds(db_.get(), model_));
  EXPECT_TRUE(Eventually(
      [&] { return array_->device(drive)->counters().flushes > 0; }));
  ASSERT_OK(ReopenArray(away_));
  ASSERT_OK(db_.Open(options_, path_));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

}  // namespace
}  // namespace kvraid::testing
