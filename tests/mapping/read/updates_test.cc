// GetUpdatesSince() gives the application's batches, while space is collected.

#include <rocksdb/transaction_log.h>

#include "mapping/encoding/stored_value.h"
#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

class Updates : public SmallArray {
 protected:
  void TearDown() override { db_.Close(); }

  // Over a few keys, so that nearly all of it is superseded.
  void Write(int batches) {
    for (; batches > 0; --batches) {
      rocksdb::WriteBatch batch;
      const std::string start(random_.OneIn(9) ? kStoredValueMagic : "");
      ASSERT_OK(batch.Put(KeyOf(random_.Below(20)),
                          start + random_.Bytes(random_.Below(kValueSize))));
      ASSERT_OK(batch.PutLogData("a note"));
      ASSERT_OK(batch.Delete(KeyOf(random_.Below(20))));
      written_.push_back(batch.Data().substr(sizeof(uint64_t)));
      ASSERT_OK(db_->Write({}, &batch));
    }
  }

  void Collect() {
    for (const DirectoryReport& directory :
         array_.array().Report().directories) {
      if (!directory.has_values) continue;
      ASSERT_OK(array_.mount()->collector().CollectNow(directory.store,
                                                       IgnoreProgress));
    }
  }

  // Returns how it ended, and leaves `log_` there.
  Status Follow(size_t from) {
    KVRAID_RETURN_IF_ERROR(db_->GetUpdatesSince(2 * from + 1, &log_));
    next_ = from;
    return GoOn();
  }
  Status GoOn() {
    for (; log_->Valid(); log_->Next(), ++next_) {
      const rocksdb::BatchResult batch = log_->GetBatch();
      if (batch.sequence != 2 * next_ + 1 ||
          batch.writeBatchPtr->Data().substr(sizeof(uint64_t)) !=
              written_.at(next_))
        return Status::Aborted("wrong batch " + std::to_string(next_));
    }
    return log_->status().ok() && next_ != written_.size()
               ? Status::Aborted("it ends early")
               : log_->status();
  }

  std::vector<std::string> written_;
  std::unique_ptr<rocksdb::TransactionLogIterator> log_;
  size_t next_ = 0;
};

TEST_F(Updates, OutliveTheirKeysWhileTheWalIsArchived) {
  options_.WAL_ttl_seconds = 3600;
  ASSERT_OK(Reopen());
  Write(2000);
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  Write(2000);
  Collect();
  db_.Close();
  Collect();
  ASSERT_OK(Reopen());
  Write(1);
  ASSERT_OK(Follow(0));
  Write(5);
  log_->Next();
  EXPECT_OK(GoOn());
  log_.reset();
}

TEST_F(Updates, InAWalThatIsNotYetArchivedAreKeptWhateverTheLimit) {
  options_.WAL_size_limit_MB = 1;
  ASSERT_OK(OpenWithOther(options_));
  ASSERT_OK(db_->Put({}, other(), "keeps", "the WALs"));
  ASSERT_OK(db_->Put({}, other(), "from", "the archive"));
  written_.emplace_back();
  for (int round = 0; round < 3; ++round) {
    Write(1000);
    ASSERT_OK(db_->Flush({}));
  }
  Write(1);
  Collect();
  EXPECT_OK(Follow(1));
  log_.reset();
}

TEST_F(Updates, AreKeptUpToTheSizeLimitAndNeverFillTheArray) {
  options_.WAL_size_limit_MB = 8;
  ASSERT_OK(Reopen());
  Write(2 * ValuesFor(150));
  Collect();
  EXPECT_LT(RecordBytes(), 16 * kMiB);
  EXPECT_OK(Follow(written_.size() - 2000));
  EXPECT_TRUE(FailsWith(Follow(0), "WAL_size_limit_MB"));
  log_.reset();
}

TEST_F(Updates, WhoseValuesHaveGoneAreAnErrorAndNoGap) {
  Write(3000);
  ASSERT_OK(Follow(2990));
  Collect();
  EXPECT_TRUE(FailsWith(Follow(0), "have been collected"));
  log_.reset();
}

}  // namespace
}  // namespace kvraid::testing
