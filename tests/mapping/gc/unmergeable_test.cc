// A scan cannot step past a key that RocksDB cannot merge, and goes by an image
// of the database's directory instead. The collector must still keep whatever
// that image lacks.

#include <rocksdb/statistics.h>

#include <thread>

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

TEST_F(Gc, KeepsWhatAFailedBatchDidNotDeleteBesideAKeyThatCannotBeMerged) {
  ASSERT_OK(OpenWithUnmergeableKey());
  ASSERT_OK(OpenWithOther({}));
  ASSERT_OK(Put(0, 2000));
  ASSERT_OK(db_->DropColumnFamily(other()));
  rocksdb::WriteBatch batch;
  ASSERT_OK(batch.Put(other(), "key", "value"));
  for (const auto& [key, value] : model_) ASSERT_OK(batch.Delete(key));
  ASSERT_TRUE(db_->Write({}, &batch).IsInvalidArgument());
  array_.Collect().PermitUncheckedError();  // It may refuse.
  for (const auto& [key, value] : model_) ASSERT_TRUE(db_.Get(key) == value);
}

// A database with a key that cannot be merged, in which a test can act at
// chosen moments. A scan asks for the comparator's name between capturing the
// database and taking the image of its directory, and first compares keys after
// that.
class Unmergeable : public Gc {
 protected:
  using Hook = std::function<void()>;
  // Each is called once, and only by the thread that has set it.
  static inline thread_local Hook on_name;
  static inline thread_local Hook on_compare;
  // This one needs a Watching as the database's statistics.
  static inline thread_local Hook on_manifest_sync;

  static void Fire(Hook& hook) {
    if (hook) std::exchange(hook, nullptr)();
  }

  struct Watching : rocksdb::Statistics {
    uint64_t getTickerCount(uint32_t /*type*/) const override { return 0; }
    void histogramData(uint32_t /*type*/,
                       rocksdb::HistogramData* /*data*/) const override {}
    void setTickerCount(uint32_t /*type*/, uint64_t /*count*/) override {}
    uint64_t getAndResetTickerCount(uint32_t /*type*/) override { return 0; }
    void recordTick(uint32_t /*type*/, uint64_t /*count*/) override {}
    void recordInHistogram(uint32_t type, uint64_t /*value*/) override {
      if (type == rocksdb::MANIFEST_FILE_SYNC_MICROS) Fire(on_manifest_sync);
    }
  };

  void SetUp() override {
    static const Hooked hooked(1);
    options_.comparator = &hooked;
    options_.disable_auto_compactions = true;
    ASSERT_OK(OpenWithUnmergeableKey());
  }
  void TearDown() override {
    on_name = on_compare = on_manifest_sync = nullptr;
  }

  Status DeleteAll() {
    rocksdb::WriteBatch batch;
    for (const auto& [key, value] : model_)
      KVRAID_RETURN_IF_ERROR(batch.Delete(key));
    return db_->Write({}, &batch);
  }
  // Checks by Gets, since no iterator can start from the first key.
  ::testing::AssertionResult HasModel(
      rocksdb::DB* db, rocksdb::ColumnFamilyHandle* family = nullptr,
      const rocksdb::Snapshot* snapshot = nullptr) {
    rocksdb::ReadOptions options;
    options.snapshot = snapshot;
    if (family == nullptr) family = db->DefaultColumnFamily();
    for (const auto& [key, value] : model_) {
      std::string found;
      const Status status = db->Get(options, family, key, &found);
      if (!status.ok() || found != value)
        return ::testing::AssertionFailure() << key << " " << status.ToString();
    }
    return ::testing::AssertionSuccess();
  }

 private:
  struct Hooked : Directed {
    using Directed::Directed;
    const char* Name() const override {
      Fire(on_name);
      return Directed::Name();
    }
    int Compare(const Slice& one, const Slice& other) const override {
      Fire(on_compare);
      return Directed::Compare(one, other);
    }
  };
};

TEST_F(Unmergeable, KeepsASnapshotThatIsTakenDuringAScan) {
  ASSERT_OK(Put(0, 2000));

  std::optional<rocksdb::ManagedSnapshot> snapshot;
  on_name = [&] {
    snapshot.emplace(db_.get());
    for (const auto& [key, value] : model_) EXPECT_OK(db_->Delete({}, key));
  };
  array_.Collect().PermitUncheckedError();  // It may refuse.
  on_name = nullptr;
  ASSERT_TRUE(snapshot);
  rocksdb::ReadOptions then;
  then.snapshot = snapshot->snapshot();
  for (const auto& [key, value] : model_) {
    std::string found;
    ASSERT_OK(db_->Get(then, key, &found));
    ASSERT_TRUE(found == value);
  }
  snapshot.reset();
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), BytesIn(model_) / 2);
}

TEST_F(Unmergeable, KeepsADroppedFamilyThatStillHasAHandle) {
  ASSERT_OK(OpenWithOther({}));
  for (int i = 0; i < 2000; ++i)
    ASSERT_OK(db_->Put({}, other(), KeyOf(i),
                       model_[KeyOf(i)] = random_.Bytes(2000)));
  ASSERT_OK(db_->DropColumnFamily(other()));
  EXPECT_OK(array_.Collect());
  EXPECT_TRUE(HasModel(db_.get(), other()));
}

TEST_F(Unmergeable, KeepsADroppedFamilyThatHasSuchAKeyItself) {
  ASSERT_OK(OpenWithOther({}));
  ASSERT_OK(db_->Put({}, "", "mended"));
  rocksdb::ColumnFamilyOptions merging;
  merging.merge_operator = std::make_shared<Append>();
  ASSERT_OK(OpenWithOther(merging));
  ASSERT_OK(db_->Merge({}, other(), "", "operand"));
  ASSERT_OK(db_->Flush({}, other()));
  ASSERT_OK(OpenWithOther({}));
  for (int i = 0; i < 2000; ++i)
    ASSERT_OK(db_->Put({}, other(), KeyOf(i),
                       model_[KeyOf(i)] = random_.Bytes(2000)));
  ASSERT_OK(db_->DropColumnFamily(other()));
  array_.Collect().PermitUncheckedError();  // It may refuse.
  EXPECT_TRUE(HasModel(db_.get(), other()));

  ASSERT_OK(db_->DestroyColumnFamilyHandle(other()));
  db_.handles().pop_back();
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), BytesIn(model_) / 2);
}

TEST_F(Unmergeable, KeepsACopyThatIsMadeDuringAScan) {
  ASSERT_OK(Put(0, 2000));
  std::vector<rocksdb::LiveFileStorageInfo> files;
  const auto copy_files = [&] {
    rocksdb::Env* env = db_->GetEnv();
    ASSERT_OK(env->CreateDir(array_ / "copy"));
    for (const rocksdb::LiveFileStorageInfo& file : files) {
      const std::string from = file.directory + "/" + file.relative_filename;
      const std::string to = array_ / ("copy/" + file.relative_filename);
      std::string bytes = file.replacement_contents;
      if (bytes.empty() && !file.trim_to_size) {
        ASSERT_OK(env->LinkFile(from, to));
        continue;
      }
      if (bytes.empty()) {
        ASSERT_OK(rocksdb::ReadFileToString(env, from, &bytes));
        bytes.resize(file.size);
      }
      ASSERT_OK(rocksdb::WriteStringToFile(env, bytes, to));
    }
    ASSERT_OK(EnableFileDeletions(*db_.get()));
  };
  on_name = [&] {
    ASSERT_OK(db_->DisableFileDeletions());
    ASSERT_OK(db_->GetLiveFilesStorageInfo({}, &files));
    ASSERT_OK(DeleteAll());
    on_compare = copy_files;
  };
  EXPECT_OK(array_.Collect());
  Database copy;
  ASSERT_OK(copy.OpenForReadOnly(options_, array_ / "copy"));
  EXPECT_TRUE(HasModel(copy.get()));
}

TEST_F(Unmergeable, CollectsThoughEveryScanMeetsACheckpoint) {
  ASSERT_OK(Put(0, 2000));
  ASSERT_OK(DeleteAll());
  int copies = 0;
  Hook arm;
  const Hook copy = [&] {
    EXPECT_OK(TakeCheckpoint(array_ / ("copy" + std::to_string(copies++))));
    on_name = arm;
  };
  on_name = arm = [&] { on_compare = copy; };
  EXPECT_OK(array_.Collect());
  on_name = on_compare = nullptr;
  EXPECT_GT(copies, 0);
  EXPECT_LT(RecordBytes(), BytesIn(model_) / 2);
}

TEST_F(Unmergeable, KeepsWhatASecondaryCatchesUpWithDuringAScan) {
  rocksdb::Options merging = options_;
  merging.merge_operator = std::make_shared<Append>();
  merging.max_open_files = -1;
  rocksdb::DB* opened = nullptr;
  ASSERT_OK(rocksdb::DB::OpenAsSecondary(
      merging, array_ / "db", array_.host() / "secondary", Into(&opened)));
  const std::unique_ptr<rocksdb::DB> secondary(opened);
  // This reader is captured after the secondary, and before the image is taken.
  // Its first iterator compares the bounds of the range deletions.
  ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), "x", "y"));
  ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), "y", "z"));
  Database last;
  ASSERT_OK(last.OpenForReadOnly(merging, array_ / "db"));
  ASSERT_OK(Put(0, 2000));
  const auto catch_up = [&] {
    ASSERT_OK(secondary->TryCatchUpWithPrimary());
    ASSERT_OK(DeleteAll());
  };
  on_name = [&] { on_compare = catch_up; };
  EXPECT_OK(array_.Collect());
  EXPECT_TRUE(HasModel(secondary.get()));
}

TEST_F(Unmergeable, KeepsWhatAFilterDropsUntilItsCompactionIsInstalled) {
  static const EndingFilter filter;
  options_.statistics = std::make_shared<Watching>();
  options_.compaction_filter = &filter;
  ASSERT_OK(Open());
  for (int i = 0; i < 2000; ++i)
    ASSERT_OK(
        db_->Put({}, KeyOf(i), model_[KeyOf(i)] = random_.Bytes(2000) + "!"));
  ASSERT_OK(db_->Flush({}));
  std::vector<rocksdb::LiveFileMetaData> tables;
  db_->GetLiveFilesMetaData(&tables);
  std::erase_if(tables, [](const auto& one) { return one.largestkey.empty(); });
  ASSERT_EQ(tables.size(), 1);

  std::unique_ptr<rocksdb::Iterator> entries;
  // RocksDB syncs its MANIFEST before it shows the change to readers.
  on_manifest_sync = [&] {
    array_.Collect().PermitUncheckedError();  // It may refuse.
    entries.reset(db_->NewIterator({}));
  };
  ASSERT_OK(db_->CompactFiles({}, {tables[0].name}, 0));
  ASSERT_TRUE(entries);
  Contents found;
  for (entries->Seek(KeyOf(0)); entries->Valid(); entries->Next())
    found[entries->key().ToString()] = entries->value().ToString();
  EXPECT_OK(entries->status());
  EXPECT_TRUE(found == model_);
}

TEST_F(Unmergeable, KeepsWhatAWriteUnderWayHasDeletedOnlyInTheWal) {
  ASSERT_OK(Put(0, 2000));
  ASSERT_OK(db_->Flush({}));
  std::optional<rocksdb::ManagedSnapshot> snapshot;
  // A write first compares keys in the memtable, after its WAL record.
  on_compare = [&] {
    std::thread([&] {
      array_.Collect().PermitUncheckedError();  // It may refuse.
      snapshot.emplace(db_.get());
    }).join();
  };
  ASSERT_OK(DeleteAll());
  ASSERT_TRUE(snapshot);
  EXPECT_TRUE(HasModel(db_.get(), nullptr, snapshot->snapshot()));
}

TEST_F(Unmergeable, NamesASnapshotThatKeepsItFromCollecting) {
  ASSERT_OK(Put(0, 2000));
  const rocksdb::ManagedSnapshot snapshot(db_.get());
  EXPECT_TRUE(FailsWith(array_.Collect(), "a snapshot"));
}

TEST_F(Unmergeable, CollectsBesideAnIteratorOfAnotherFamily) {
  ASSERT_OK(OpenWithOther({}));
  ASSERT_OK(Put(0, 2000));
  ASSERT_OK(DeleteAll());
  const std::unique_ptr<rocksdb::Iterator> entries(
      db_->NewIterator({}, other()));
  EXPECT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), BytesIn(model_) / 2);
}

TEST_F(Unmergeable, KeepsAFamilyThatIsBeingDropped) {
  rocksdb::ColumnFamilyOptions merging = options_;
  merging.merge_operator = std::make_shared<Append>();
  ASSERT_OK(OpenWithOther(merging));
  ASSERT_OK(db_->Merge({}, other(), "", "operand"));
  ASSERT_OK(db_->Flush({}, other()));
  ASSERT_OK(OpenWithOther(options_));
  for (int i = 0; i < 2000; ++i)
    ASSERT_OK(db_->Put({}, other(), KeyOf(i),
                       model_[KeyOf(i)] = random_.Bytes(2000)));
  // A drop ends by writing the OPTIONS file, which names the comparator.
  on_name = [&] {
    std::thread([&] {
      array_.Collect().PermitUncheckedError();  // It may refuse.
    }).join();
  };
  ASSERT_OK(db_->DropColumnFamily(other()));
  ASSERT_FALSE(on_name);
  EXPECT_TRUE(HasModel(db_.get(), other()));
}

TEST_F(SmallArray, StaysWritableBesideBriefReadersAndAKeyThatCannotBeMerged) {
  options_.disable_auto_compactions = true;
  ASSERT_OK(OpenWithUnmergeableKey());
  ASSERT_OK(Age());
  const std::jthread reader([&](const std::stop_token& stop) {
    for (Random random(TestSeed()); !stop.stop_requested();) {
      rocksdb::ManagedSnapshot snapshot(db_.get());
      rocksdb::ReadOptions then;
      then.snapshot = snapshot.snapshot();
      std::string value;
      ASSERT_OK(db_->Get(then, KeyOf(random.Below(ValuesFor(40))), &value));
    }
  });
  ASSERT_OK(Overwrite(200));
  for (const auto& [key, value] : model_) ASSERT_TRUE(db_.Get(key) == value);
}

}  // namespace
}  // namespace kvraid::testing
