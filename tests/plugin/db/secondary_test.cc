// A secondary instance in the primary's process. readers_test.py has one in
// another.

#include <rocksdb/transaction_log.h>

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

class Secondary : public Gc, public ::testing::WithParamInterface<const char*> {
 protected:
  Secondary() : Gc({.settings = GetParam()}) {}

  Status OpenSecondary() {
    rocksdb::DB* opened = nullptr;
    Status status = rocksdb::DB::OpenAsSecondary(
        options_, array_ / "db", array_.host() / "own", Into(&opened));
    secondary_.reset(opened);
    return status;
  }

  std::unique_ptr<rocksdb::DB> secondary_;
};

TEST_P(Secondary, KeepsItsStateUntilItCatchesUpAndNoLonger) {
  ASSERT_OK(Put(0, 2000));
  ASSERT_OK(OpenSecondary());
  for (int round = 0; round < 4; ++round) {
    const Contents then = model_;
    if (round == 2) {
      ASSERT_OK(Open());
    }
    ASSERT_OK(Put(0, 2000));
    ASSERT_OK(array_.Collect());
    EXPECT_TRUE(Holds(secondary_.get(), then));
    ASSERT_OK(secondary_->TryCatchUpWithPrimary());
    EXPECT_TRUE(Holds(secondary_.get(), model_));
    ASSERT_OK(array_.Collect());
    EXPECT_LT(RecordBytes(), BytesIn(model_) * 5 / 4);
    ASSERT_OK(db_->Flush({}));
  }
  EXPECT_TRUE(secondary_->Put({}, "key", "value").IsNotSupported());
  EXPECT_TRUE(db_->TryCatchUpWithPrimary().IsNotSupported());
}

TEST_P(Secondary, HasIteratorsThatOutlastCatchingUp) {
  ASSERT_OK(Put(0, 2000));
  ASSERT_OK(OpenSecondary());
  const Contents then = model_;
  const std::unique_ptr<rocksdb::Iterator> entries(secondary_->NewIterator({}));
  ASSERT_OK(Put(0, 2000));
  ASSERT_OK(secondary_->TryCatchUpWithPrimary());
  ASSERT_OK(array_.Collect());
  Contents found;
  for (entries->SeekToFirst(); entries->Valid(); entries->Next())
    found[entries->key().ToString()] = entries->value().ToString();
  EXPECT_OK(entries->status());
  EXPECT_TRUE(found == then);
}

// Has the primary flush, and so delete its WAL, once a reader has read the
// MANIFEST.
class Overtaking : public rocksdb::EnvWrapper {
 public:
  Overtaking() : EnvWrapper(Env::Default()) {}

  Status NewSequentialFile(const std::string& path,
                           std::unique_ptr<rocksdb::SequentialFile>* file,
                           const rocksdb::EnvOptions& options) override {
    reads_manifest_ |= path.ends_with("/CURRENT");
    return target()->NewSequentialFile(path, file, options);
  }
  Status GetChildren(const std::string& path,
                     std::vector<std::string>* names) override {
    if (std::exchange(reads_manifest_, false) && primary_ != nullptr) {
      rocksdb::DB* primary = std::exchange(primary_, nullptr);
      std::unique_ptr<rocksdb::LogFile> wal;
      KVRAID_RETURN_IF_ERROR(primary->GetCurrentWalFile(&wal));
      KVRAID_RETURN_IF_ERROR(primary->Flush({}));
      EXPECT_TRUE(Eventually(
          [&] { return FileExists(path + wal->PathName()).IsNotFound(); }));
    }
    return target()->GetChildren(path, names);
  }
  void Arm(rocksdb::DB* primary) {
    primary_ = primary;
    reads_manifest_ = false;
  }

 private:
  rocksdb::DB* primary_ = nullptr;
  bool reads_manifest_ = false;
};

TEST_P(Secondary, NeverStopsAtTablesWhoseWalHasGone) {
  Overtaking env;
  options_.env = &env;
  ASSERT_OK(OpenSecondary());
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(array_.Collect());
  env.Arm(db_.get());
  ASSERT_OK(secondary_->TryCatchUpWithPrimary());
  EXPECT_TRUE(Holds(secondary_.get(), model_));
  secondary_.reset();
}

INSTANTIATE_TEST_SUITE_P(, Secondary,
                         ::testing::Values("mapping=lsm", "mapping=memory"));

}  // namespace
}  // namespace kvraid::testing
