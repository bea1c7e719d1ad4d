// The application cannot tell that records have moved.

#include <rocksdb/convenience.h>
#include <rocksdb/listener.h>

#include <thread>

#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

// Holds up whichever of RocksDB's threads comes by, while it is shut.
class Barrier {
 public:
  void Shut() { shut_ = true; }
  void Open() { shut_ = false; }
  void Pass() const {
    for (; shut_; reached_ = true)
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  bool reached() const { return reached_; }

 private:
  std::atomic<bool> shut_ = false;
  mutable std::atomic<bool> reached_ = false;
};

class SlowFlush : public rocksdb::EventListener, public Barrier {
 public:
  void OnFlushBegin(rocksdb::DB*, const rocksdb::FlushJobInfo&) override {
    Pass();
  }
};

class SlowFilter : public rocksdb::CompactionFilter, public Barrier {
 public:
  const char* Name() const override { return "test.SlowFilter"; }
  bool Filter(int, const Slice&, const Slice&, std::string*,
              bool*) const override {
    Pass();
    ++calls;
    return false;
  }

  mutable std::atomic<int> calls = 0;
};

class RefusingMerge : public rocksdb::AssociativeMergeOperator {
 public:
  const char* Name() const override { return "test.RefusingMerge"; }
  bool Merge(const Slice&, const Slice*, const Slice&, std::string*,
             rocksdb::Logger*) const override {
    ++calls;
    return false;
  }

  mutable std::atomic<int> calls = 0;
};

class Moves : public Gc {
 protected:
  void CollectAndExpectMoves() {
    const uint64_t before = MovedBytes();
    ASSERT_OK(array_.Collect());
    EXPECT_GT(MovedBytes(), before);
    EXPECT_LT(RecordBytes(), BytesIn(model_) * 12 / 10);
  }
  // What tells whether anything has written to the tree.
  std::vector<uint64_t> TreeState() {
    std::unique_ptr<rocksdb::LogFile> wal;
    EXPECT_OK(db_->GetCurrentWalFile(&wal));
    return {db_->GetLatestSequenceNumber(), wal->LogNumber(),
            wal->SizeFileBytes(),
            db_.Property("rocksdb.num-entries-active-mem-table"),
            db_.Property("rocksdb.current-super-version-number")};
  }
};

TEST_F(Moves, LeaveTheTreeAsItWas) {
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(ThinOut(3000));
  const std::vector<uint64_t> before = TreeState();
  CollectAndExpectMoves();
  EXPECT_EQ(TreeState(), before);
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Moves, CostAGetNoFurtherReadHoweverOftenTheyRecur) {
  ASSERT_OK(Put(0, 8000));
  for (int round = 0; round < 5; ++round) {
    for (int i = 1 << round; i < 8000; i += 2 << round) ASSERT_OK(Erase(i));
    CollectAndExpectMoves();
    const uint64_t before = db_.Property("kvraid.device-reads");
    for (const auto& [key, value] : model_) ASSERT_TRUE(db_.Get(key) == value);
    EXPECT_EQ(db_.Property("kvraid.device-reads") - before, model_.size());
  }
}

TEST_F(Moves, CallNeitherMergeOperatorNorFilter) {
  const auto merge = std::make_shared<RefusingMerge>();
  const SlowFilter filter;
  options_.merge_operator = merge;
  options_.compaction_filter = &filter;
  options_.disable_auto_compactions = true;
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(ThinOut(3000));
  for (int i = 0; i < 3000; i += 6) ASSERT_OK(db_->Merge({}, KeyOf(i), "bad"));
  CollectAndExpectMoves();
  EXPECT_EQ(merge->calls, 0);
  EXPECT_EQ(filter.calls, 0);

  options_.merge_operator = std::make_shared<Append>();
  options_.compaction_filter = nullptr;
  ASSERT_OK(Reopen());
  for (int i = 0; i < 3000; i += 6) model_[KeyOf(i)] += "bad";
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Moves, MakeNoPartOfABatchWithoutAWalDurable) {
  options_.merge_operator = std::make_shared<Append>();
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(ThinOut(3000));
  ASSERT_OK(db_->Flush({}));
  const Contents before = model_;
  rocksdb::WriteBatch batch;
  for (int i = 0; i < 3000; i += 6) {
    ASSERT_OK(batch.Merge(KeyOf(i), "+"));
    model_[KeyOf(i)] += "+";
    ASSERT_OK(batch.Put(KeyOf(i + 3), model_[KeyOf(i + 3)] = "small"));
  }
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  ASSERT_OK(db_->Write(unlogged, &batch));
  ASSERT_OK(array_.Collect());
  EXPECT_GT(MovedBytes(), 0U);

  array_.power().FailAfter(0);
  db_.Close();
  array_.Close();
  array_.power().Restore();
  array_.LoseCaches(random_);
  ASSERT_OK(Reopen());
  EXPECT_TRUE(Holds(db_.get(), db_.Get(KeyOf(3)) == "small" ? model_ : before));
}

TEST_F(Moves, LeaveThePersistedTierReadable) {
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(ThinOut(3000));
  CollectAndExpectMoves();
  // With a write that skips the WAL, such a read passes over the memtable.
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  ASSERT_OK(db_->Put(unlogged, "unlogged", "v"));
  rocksdb::ReadOptions persisted;
  persisted.read_tier = rocksdb::kPersistedTier;
  for (const auto& [key, value] : model_)
    ASSERT_TRUE(db_.Get(key, persisted) == value) << key;
  EXPECT_EQ(db_.Get(KeyOf(1), persisted), "NotFound: ");
}

TEST_F(Moves, SaveNoKeyFromDeleteFilesInRange) {
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(ThinOut(3000));
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  CollectAndExpectMoves();
  ASSERT_OK(rocksdb::DeleteFilesInRange(db_.get(), db_->DefaultColumnFamily(),
                                        nullptr, nullptr));
  EXPECT_TRUE(Holds(db_.get(), {}));
}

TEST_F(Moves, GoOnDuringAWriteStopAndHoldUpNoWriter) {
  const auto flush = std::make_shared<SlowFlush>();
  options_.listeners = {flush};
  options_.write_buffer_size = 512 << 10;
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(ThinOut(3000));
  flush->Shut();
  rocksdb::WriteOptions impatient;
  impatient.no_slowdown = true;
  for (int i = 0; db_->Put(impatient, "small" + KeyOf(i), "v").ok();) ++i;
  CollectAndExpectMoves();
  EXPECT_TRUE(db_->Put(impatient, "k", random_.Bytes(1000)).IsIncomplete());
  flush->Open();
}

TEST_F(SmallArray, TakesOverwritesWhileBackgroundWorkIsPaused) {
  ASSERT_OK(Age());
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(db_->PauseBackgroundWork());
  EXPECT_OK(Overwrite(100));
  ASSERT_OK(db_->ContinueBackgroundWork());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(SmallArray, TakesOverwritesDuringALongFilteredCompaction) {
  SlowFilter filter;
  options_.max_background_jobs = 8;
  rocksdb::ColumnFamilyOptions filtered = options_;
  filtered.compaction_filter = &filter;
  ASSERT_OK(OpenWithOther(filtered));
  ASSERT_OK(Age());
  const std::string value = random_.Bytes(3000);
  for (const char* key : {"a", "b"})
    ASSERT_OK(db_->Put({}, other(), key, value));
  filter.Shut();
  std::jthread compaction([this] {
    rocksdb::CompactRangeOptions shared;
    shared.exclusive_manual_compaction = false;
    EXPECT_OK(db_->CompactRange(shared, other(), nullptr, nullptr));
  });
  EXPECT_TRUE(Eventually([&] { return filter.reached(); }));
  // The compaction has yet to read the value that this makes garbage.
  EXPECT_OK(db_->Delete({}, other(), "b"));
  EXPECT_OK(Overwrite(100));
  filter.Open();
  compaction.join();
  EXPECT_TRUE(Holds(db_.get(), model_));
  std::string found;
  EXPECT_OK(db_->Get({}, other(), "a", &found));
  EXPECT_TRUE(found == value);
  EXPECT_TRUE(db_->Get({}, other(), "b", &found).IsNotFound());
  db_.Close();
}

TEST_F(SmallArray, KeepsItsCatalogBoundedWithCompactionOff) {
  options_.disable_auto_compactions = true;
  ASSERT_OK(Open());
  ASSERT_OK(Age());
  const auto size_after = [this](int percent) {
    EXPECT_OK(Overwrite(percent));
    return array_.array().op_log().CopyCatalog().CheckpointSize();
  };
  const uint64_t early = size_after(150);
  EXPECT_LT(size_after(400), early * 3 / 2);
  EXPECT_LT(early, array_.array().DataCapacity() / 500);
  EXPECT_TRUE(Holds(db_.get(), model_));
}

}  // namespace
}  // namespace kvraid::testing
