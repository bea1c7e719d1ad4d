// Closed databases are collected with none of the application's code.

#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

// Orders keys by their last bytes first.
class BackwardsComparator : public rocksdb::Comparator {
 public:
  const char* Name() const override { return "test.Backwards"; }
  int Compare(const Slice& one, const Slice& other) const override {
    ++calls;
    const std::string_view a = one.ToStringView();
    const std::string_view b = other.ToStringView();
    return std::string(a.rbegin(), a.rend())
        .compare(std::string(b.rbegin(), b.rend()));
  }
  void FindShortestSeparator(std::string*, const Slice&) const override {}
  void FindShortSuccessor(std::string*) const override {}

  mutable std::atomic<uint64_t> calls = 0;
};

// It has the name of one of RocksDB's, and does something else.
class Impostor : public Append {
 public:
  const char* Name() const override { return "StringAppendOperator"; }
};

class ClosedDatabase : public Gc {
 protected:
  // Their options have pointers to this class's members.
  void TearDown() override { db_.Close(); }

  void CloseAndCollect() {
    db_.Close();
    ASSERT_OK(array_.Open());
    const uint64_t calls = comparator_.calls;
    ASSERT_OK(array_.Collect());
    EXPECT_EQ(comparator_.calls, calls);
  }
  void ExpectWhole() {
    ASSERT_OK(Open());
    for (const auto& [key, value] : model_)
      ASSERT_TRUE(db_.Get(key) == value) << key;
    EXPECT_OK(db_->VerifyChecksum());
  }
  void Recreate() {
    db_.Close();
    ASSERT_OK(rocksdb::DestroyDB(array_ / "db", options_));
    ASSERT_OK(Open());
  }

  BackwardsComparator comparator_;
  EndingFilter filter_;
};

TEST_F(ClosedDatabase, KeepsWhatItsOperandsLieOver) {
  options_.merge_operator = std::make_shared<Impostor>();
  options_.compaction_filter = &filter_;
  options_.disable_auto_compactions = true;
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 3000));
  for (const bool flushed : {true, false}) {
    ASSERT_OK(db_->Flush({}));
    for (int i = flushed ? 0 : 3; i < 3000; i += 6) {
      ASSERT_OK(db_->Merge({}, KeyOf(i), "+"));
      model_[KeyOf(i)] += "+";
    }
  }
  ASSERT_OK(ThinOut(3000));
  CloseAndCollect();
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10);
  ExpectWhole();
}

TEST_F(ClosedDatabase, WithItsOwnOrderLosesWhatItsFilesNoLongerName) {
  options_.comparator = &comparator_;
  options_.merge_operator = std::make_shared<Append>();
  Recreate();
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(ThinOut(3000));
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  // These are only in the WAL.
  for (int round = 0; round < 3; ++round) ASSERT_OK(Put(5000, 500));
  CloseAndCollect();
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10);
  ExpectWhole();
}

TEST_F(ClosedDatabase, WithItsOwnOrderKeepsAllThatATableMayShow) {
  options_.comparator = &comparator_;
  options_.merge_operator = std::make_shared<Append>();
  options_.disable_auto_compactions = true;
  Recreate();
  // The snapshots keep several versions of a key in one table.
  std::vector<std::unique_ptr<rocksdb::ManagedSnapshot>> snapshots;
  for (int round = 0; round < 3; ++round) {
    ASSERT_OK(Put(0, 1000));
    ASSERT_OK(Put(0, 1000));
    snapshots.push_back(std::make_unique<rocksdb::ManagedSnapshot>(db_.get()));
  }
  for (int i = 0; i < 1000; i += 2) {
    ASSERT_OK(db_->Merge({}, KeyOf(i), "+"));
    model_[KeyOf(i)] += "+";
  }
  // Bytewise it would cover most keys, and in this order it covers none.
  ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), "a!", "z!"));
  ASSERT_OK(db_->Flush({}));
  snapshots.clear();
  CloseAndCollect();
  EXPECT_GT(
      MovedBytes() + array_.mount()->collector().counters().released_bytes,
      BytesIn(model_));
  ExpectWhole();
}

TEST_F(ClosedDatabase, WithItsOwnOrderAndADroppedFamilyIsCollected) {
  options_.comparator = &comparator_;
  Recreate();
  ASSERT_OK(OpenWithOther(options_));
  for (int i = 0; i < 1000; ++i)
    ASSERT_OK(db_->Put({}, other(), KeyOf(i), random_.Bytes(3000)));
  ASSERT_OK(db_->Flush({}, other()));
  ASSERT_OK(db_->DropColumnFamily(other()));
  ASSERT_OK(Put(0, 1000));
  CloseAndCollect();
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10);
  ExpectWhole();
}

TEST_F(ClosedDatabase, KeepsWhatOnlyAWalInAnotherDirectoryNames) {
  options_.wal_dir = array_ / "wals";
  Recreate();
  ASSERT_OK(Put(0, 3000));
  ASSERT_OK(ThinOut(3000));
  CloseAndCollect();
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10);
  ExpectWhole();
}

TEST_F(ClosedDatabase, WithTablesInOtherDirectoriesIsCollected) {
  options_.db_paths = {{array_ / "fast", 1}, {array_ / "slow", UINT64_MAX}};
  Recreate();
  ASSERT_OK(Put(0, 3000));
  rocksdb::CompactRangeOptions to_slow;
  to_slow.target_path_id = 1;
  ASSERT_OK(db_->CompactRange(to_slow, nullptr, nullptr));
  ASSERT_OK(Put(0, 1500));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(ThinOut(3000));
  CloseAndCollect();
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10);
  ExpectWhole();
}

TEST_F(SmallArray, TakesAClosedDatabasesGarbageForAnOpenOne) {
  ASSERT_OK(Age());
  const Contents closed = std::exchange(model_, {});
  db_.Close();
  ASSERT_OK(array_.Open());
  ASSERT_OK(db_.Open(options_, array_ / "other"));
  EXPECT_TRUE(FillUp().IsNoSpace());
  EXPECT_GT(BytesIn(closed) + BytesIn(model_),
            array_.array().DataCapacity() * 8 / 10);
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), closed));
}

}  // namespace
}  // namespace kvraid::testing
