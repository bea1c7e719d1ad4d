// Merges and filters whose results are more than the array has room for.

#include "tests/support/room_fixture.h"

namespace kvraid::testing {
namespace {

TEST_F(Room, IsKeptForAFlushThatWritesMergedValuesAgain) {
  options_.merge_operator = std::make_shared<Append>();
  ASSERT_OK(Reopen());
  const size_t size = array_.array().DataCapacity() / 100;
  Status status;
  for (int i = 0; status.ok(); ++i) {
    const std::string value = random_.Bytes(size);
    if ((status = db_->Put({}, KeyOf(i), value)).ok()) model_[KeyOf(i)] = value;
    if (status.ok() && (status = db_->Merge({}, KeyOf(i), "+")).ok())
      model_[KeyOf(i)] += "+";
  }
  EXPECT_TRUE(status.IsNoSpace()) << status.ToString();
  EXPECT_GT(model_.size(), 50) << status.ToString();
  EXPECT_OK(db_->Flush({}));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

// The results of one compaction's merges are more than the array has free.
class MergesOverMost : public Room {
 protected:
  void SetUp() override {
    options_.merge_operator = std::make_shared<Append>();
    options_.compaction_filter = &filter_;
    ASSERT_OK(Open());
    for (int i = 0; i < ValuesFor(70); ++i) ASSERT_OK(PutOne(i));
    ASSERT_OK(db_->Flush({}));
  }
  void Merge(const std::string& operand) {
    for (auto& [key, value] : model_) {
      ASSERT_OK(db_->Merge({}, key, operand));
      value += operand;
    }
    ASSERT_OK(db_->Flush({}));
  }
  void MergeAndCompact(const std::string& operand) {
    ASSERT_NO_FATAL_FAILURE(Merge(operand));
    ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  }

  CountingFilter filter_;
};

TEST_F(MergesOverMost, StopNoCompactionAndNoWrite) {
  for (const char* operand : {"a", "", "\xf5\x4b\x52\x9c\xe1", "b"}) {
    ASSERT_NO_FATAL_FAILURE(MergeAndCompact(operand));
    ASSERT_OK(PutOne(0));
    ASSERT_OK(array_.Collect());
    EXPECT_TRUE(Holds(db_.get(), model_));
  }
  ASSERT_OK(TakeCheckpoint(array_.host() / "copy"));
  ASSERT_OK(db_.OpenForReadOnly(options_, array_.host() / "copy"));
  EXPECT_TRUE(Holds(db_.get(), model_));

  // As with operands that RocksDB has not merged yet.
  options_.merge_operator = nullptr;
  ASSERT_OK(Reopen());
  const std::string last = db_.Get(model_.rbegin()->first);
  EXPECT_NE(last.find("merge_operator"), std::string::npos);
}

TEST_F(MergesOverMost, AreSeenByAFilter) {
  ASSERT_NO_FATAL_FAILURE(MergeAndCompact("!"));
  filter_.Include("", "z");
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  EXPECT_TRUE(Holds(db_.get(), {}));
}

TEST_F(MergesOverMost, StopNoCompactionOfChosenFiles) {
  ASSERT_OK(db_->SetOptions({{"disable_auto_compactions", "true"}}));
  ASSERT_NO_FATAL_FAILURE(MergeAndCompact("+"));
  ASSERT_NO_FATAL_FAILURE(Merge("-"));
  std::vector<rocksdb::LiveFileMetaData> tables;
  db_->GetLiveFilesMetaData(&tables);
  std::vector<std::string> names;
  names.reserve(tables.size());
  for (const auto& table : tables) names.push_back(table.name);
  EXPECT_OK(db_->CompactFiles({}, names, options_.num_levels - 1));
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), model_));
  for (int i = 0; i < ValuesFor(70); ++i) ASSERT_OK(Erase(i));
  ASSERT_OK(array_.Collect());
  EXPECT_EQ(RecordBytes(), 0);
}

TEST_F(MergesOverMost, AreNotLeftToAnotherOperator) {
  class Other : public Append {
    const char* Name() const override { return "test.Other"; }
  };
  ASSERT_NO_FATAL_FAILURE(MergeAndCompact("+"));
  options_.merge_operator = std::make_shared<Other>();
  ASSERT_OK(Reopen());
  const std::string key = model_.rbegin()->first;
  std::string value;
  EXPECT_TRUE(FailsWith(db_->Get({}, key, &value), "test.Append"));
  ASSERT_OK(db_->Merge({}, key, "-"));
  EXPECT_TRUE(FailsWith(db_->Get({}, key, &value), "test.Append"));
}

TEST_F(Room, LeavesUnmergedValuesReadableInADroppedFamily) {
  options_.merge_operator = std::make_shared<Append>();
  ASSERT_OK(OpenWithOther(options_));
  const std::string value = random_.Bytes(kValueSize);
  for (const bool merging : {false, true}) {
    for (int i = 0; i < ValuesFor(70); ++i)
      ASSERT_OK(merging ? db_->Merge({}, other(), KeyOf(i), "+")
                        : db_->Put({}, other(), KeyOf(i), value));
    ASSERT_OK(db_->CompactRange({}, other(), nullptr, nullptr));
  }
  const std::unique_ptr<rocksdb::Iterator> entries(
      db_->NewIterator({}, other()));
  ASSERT_OK(db_->DropColumnFamily(other()));
  ASSERT_OK(db_->DestroyColumnFamilyHandle(other()));
  db_.handles().pop_back();
  entries->SeekToLast();
  EXPECT_TRUE(entries->value() == value + "+");
  EXPECT_OK(entries->status());
}

TEST_F(MergesOverMost, AreStoredByAFilterOnceThereIsRoom) {
  ASSERT_NO_FATAL_FAILURE(MergeAndCompact("+"));
  for (int i = 0; i < ValuesFor(55); ++i) ASSERT_OK(Erase(i));
  ASSERT_OK(array_.Collect());
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  options_.merge_operator = nullptr;
  ASSERT_OK(Reopen());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Room, IsNotNeededForAllThatAFilterChanges) {
  const EndingFilter filter;
  options_.compaction_filter = &filter;
  ASSERT_OK(Reopen());
  ASSERT_OK(db_->SetOptions({{"disable_auto_compactions", "true"}}));
  for (int i = 0; i < ValuesFor(70); ++i) {
    const std::string value = random_.Bytes(kValueSize);
    ASSERT_OK(db_->Put({}, KeyOf(i), value + "?"));
    model_[KeyOf(i)] = value + ".";
  }
  // Each changes as many as it has room for.
  for (int round = 0; round < 20 && !Holds(db_.get(), model_); ++round) {
    ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
    ASSERT_OK(array_.Collect());
  }
  EXPECT_TRUE(Holds(db_.get(), model_));
  EXPECT_LT(Space().files, BytesIn(model_) / 20);
  db_.Close();
}

}  // namespace
}  // namespace kvraid::testing
