// A reader keeps the records that it can see, and no others.

#include <rocksdb/utilities/backup_engine.h>

#include "mapping/compat/rocksdb_internals.h"
#include "mapping/compat/rocksdb_version.h"
#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

enum class Reader {
  kSnapshot,
  kIterator,
  kIteratorOfReleasedSnapshot,
  kReadOnlyInstance,
  kCheckpoint,
  kOpenCheckpoint,
  kListedFiles,
};
constexpr const char* kReaderNames[] = {
    "Snapshot",         "Iterator",   "IteratorOfReleasedSnapshot",
    "ReadOnlyInstance", "Checkpoint", "OpenCheckpoint",
    "ListedFiles"};

class Pins : public SmallArray, public ::testing::WithParamInterface<Reader> {
 protected:
  void TearDown() override { Release(); }

  void Take() {
    seen_ = model_;
    switch (GetParam()) {
      case Reader::kSnapshot:
        then_.snapshot = db_->GetSnapshot();
        break;
      case Reader::kIterator:
        entries_.reset(db_->NewIterator({}));
        break;
      case Reader::kIteratorOfReleasedSnapshot:
        then_.snapshot = db_->GetSnapshot();
        ASSERT_OK(Put(0, 10));
        entries_.reset(db_->NewIterator(then_));
        db_->ReleaseSnapshot(std::exchange(then_.snapshot, nullptr));
        break;
      case Reader::kReadOnlyInstance:
        ASSERT_OK(second_.OpenForReadOnly(options_, array_ / "db"));
        break;
      case Reader::kCheckpoint:
        ASSERT_OK(TakeCheckpoint(copy_));
        break;
      case Reader::kOpenCheckpoint:
        ASSERT_OK(TakeCheckpoint(copy_));
        ASSERT_OK(second_.Open(options_, copy_));
        break;
      case Reader::kListedFiles:
        ASSERT_OK(db_->DisableFileDeletions());
        ASSERT_OK(db_->GetLiveFilesStorageInfo({}, &listed_));
    }
  }

  void Check() {
    if (then_.snapshot != nullptr) {
      EXPECT_TRUE(Holds(db_.get(), seen_, then_));
    } else if (entries_) {
      Contents found;
      for (entries_->SeekToFirst(); entries_->Valid(); entries_->Next())
        found[entries_->key().ToString()] = entries_->value().ToString();
      EXPECT_OK(entries_->status());
      EXPECT_TRUE(found == seen_);
    } else if (second_.get() != nullptr) {
      EXPECT_TRUE(Holds(second_.get(), seen_));
    } else {
      const TempDirectory outside;
      CopyListedFiles(outside);
      Database copy;
      ASSERT_OK(copy.OpenForReadOnly(options_,
                                     listed_.empty() ? copy_ : outside.path()));
      EXPECT_TRUE(Holds(copy.get(), seen_));
    }
  }

  void Release() {
    if (then_.snapshot != nullptr)
      db_->ReleaseSnapshot(std::exchange(then_.snapshot, nullptr));
    entries_.reset();
    second_.Close();
    EXPECT_OK(rocksdb::DestroyDB(copy_, options_));
    EXPECT_OK(EnableFileDeletions(*db_.get()));
  }

  Contents seen_;

 private:
  // As a backup does, but long after the listing.
  void CopyListedFiles(const TempDirectory& target) {
    for (const rocksdb::LiveFileStorageInfo& file : listed_) {
      std::string bytes = file.replacement_contents;
      if (bytes.empty()) {
        ASSERT_OK(ReadFileToString(
            rocksdb::Env::Default(),
            file.directory + "/" + file.relative_filename, &bytes));
      }
      ASSERT_GE(bytes.size(), file.size);
      WriteFile(target / file.relative_filename, bytes.substr(0, file.size));
    }
  }

  const std::string copy_ = array_ / "copy";
  rocksdb::ReadOptions then_;
  std::unique_ptr<rocksdb::Iterator> entries_;
  Database second_;
  std::vector<rocksdb::LiveFileStorageInfo> listed_;
};

TEST_P(Pins, KeepTheirOwnRecordsAndLetThoseMove) {
  ASSERT_OK(Put(0, 9000));
  ASSERT_OK(ThinOut(9000));
  Take();
  for (int round = 0; round < 3; ++round) {
    ASSERT_OK(Put(0, 9000));
    ASSERT_OK(ThinOut(9000));
    ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
    ASSERT_OK(array_.Collect());
    EXPECT_LT(RecordBytes(), (BytesIn(seen_) + BytesIn(model_)) * 11 / 10);
    Check();
  }
  Release();
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10);
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_P(Pins, BringNoNoSpaceToAnAgedArray) {
  ASSERT_OK(Age());
  Take();
  ASSERT_OK(Overwrite(100));
  Check();
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_P(Pins, AreNamedWhenSpaceIsOutAndThenGiveItBack) {
  ASSERT_OK(Age());
  Take();
  const uint64_t files_before = Space().files;
  for (int i = ValuesFor(40) - 1; i >= 0; --i) ASSERT_OK(Erase(i));
  const Status status = FillUp();
  ASSERT_TRUE(status.IsNoSpace()) << status.ToString();
  // With deletions disabled, every file that was written since is pinned too.
  const uint64_t pinned_files =
      GetParam() == Reader::kListedFiles ? Space().files - files_before : 0;
  EXPECT_GT(BytesIn(seen_) + BytesIn(model_) + pinned_files,
            array_.array().DataCapacity() * 8 / 10);
  constexpr const char* kNamed[] = {"a snapshot of db, which is ",
                                    "an iterator of db, which is ",
                                    "an iterator of db, which is ",
                                    "a database that is open for reading",
                                    "the checkpoint copy",
                                    "live data in copy",
                                    "a checkpoint or backup of db, which is "};
  EXPECT_TRUE(FailsWith(status, kNamed[static_cast<int>(GetParam())]));
  EXPECT_TRUE(FailsWith(status, "live data in db"));
  Check();
  Release();
  for (int i = ValuesFor(35); i > 0; --i) ASSERT_OK(PutOne(i));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

INSTANTIATE_TEST_SUITE_P(Readers, Pins,
                         ::testing::Values(Reader::kSnapshot, Reader::kIterator,
                                           Reader::kIteratorOfReleasedSnapshot,
                                           Reader::kReadOnlyInstance,
                                           Reader::kCheckpoint,
                                           Reader::kOpenCheckpoint,
                                           Reader::kListedFiles),
                         [](const auto& info) {
                           return kReaderNames[static_cast<int>(info.param)];
                         });

TEST_F(Gc, KeepsNothingForFilesListedWithDeletionsEnabled) {
  ASSERT_OK(Put(0, 3000));
  std::vector<std::string> names;
  uint64_t manifest_size = 0;
  ASSERT_OK(db_->GetLiveFiles(names, &manifest_size));
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10);
}

TEST_F(Gc, KeepsNothingForTheStateThatAnIteratorHasLeft) {
  ASSERT_OK(Put(0, 3000));
  const std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator({}));
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(entries->Refresh());
  const Contents seen = model_;
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), 2 * BytesIn(model_) * 11 / 10);
  entries->SeekToFirst();
  for (const auto& [key, value] : seen) {
    ASSERT_TRUE(entries->Valid() && entries->value() == value) << key;
    entries->Next();
  }
}

TEST_F(Gc, KeepsADroppedFamilyWhileItsHandleCanReadIt) {
  ASSERT_OK(OpenWithOther(options_));
  const std::string value = random_.Bytes(3000);
  for (int i = 0; i < 1000; ++i)
    ASSERT_OK(db_->Put({}, other(), KeyOf(i), value));
  ASSERT_OK(db_->DropColumnFamily(other()));
  ASSERT_OK(array_.Collect());
  std::string found;
  ASSERT_OK(db_->Get({}, other(), KeyOf(7), &found));
  EXPECT_TRUE(found == value);
}

TEST_F(Gc, MovesRecordsUnderABackupThatIsCopyingThem) {
  ASSERT_OK(Put(0, 9000));
  ASSERT_OK(ThinOut(9000));
  const Contents seen = model_;
  rocksdb::BackupEngineOptions place(array_.host() / "backups");
  place.callback_trigger_interval_size = 2 * kMiB;
  rocksdb::BackupEngine* opened = nullptr;
  ASSERT_OK(
      rocksdb::BackupEngine::Open(place, rocksdb::Env::Default(), &opened));
  const std::unique_ptr<rocksdb::BackupEngine> backups(opened);
  rocksdb::CreateBackupOptions options;
  options.progress_callback = [this] {
    EXPECT_OK(Put(0, 9000));
    EXPECT_OK(array_.Collect());
  };
  ASSERT_OK(backups->CreateNewBackup(options, db_.get()));
  EXPECT_GT(MovedBytes(), BytesIn(seen) * 9 / 10);
  EXPECT_OK(backups->VerifyBackup(1, /*verify_with_checksum=*/true));
  for (const std::string& path : {array_ / "copy", array_.host() / "copy"}) {
    ASSERT_OK(backups->RestoreDBFromLatestBackup(path, path));
    Database copy;
    ASSERT_OK(copy.Open(options_, path));
    EXPECT_TRUE(Holds(copy.get(), seen));
  }
}

// RocksDB's db_stress takes some so.
TEST_F(Gc, KeepsWhatASnapshotFromUnderTheWrapperCanSee) {
  ASSERT_OK(Put(0, 1000));
  const Contents then = model_;
  rocksdb::ReadOptions options;
  options.snapshot = GetSnapshotForWriteConflictBoundary(db_->GetRootDB());
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), then, options));
  db_->ReleaseSnapshot(options.snapshot);
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 5 / 4);
}

}  // namespace
}  // namespace kvraid::testing
