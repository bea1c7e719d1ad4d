// A database on a test array, with the means to copy it and check the copies.

#ifndef KVRAID_TESTS_SUPPORT_COPIES_FIXTURE_H_
#define KVRAID_TESTS_SUPPORT_COPIES_FIXTURE_H_

#include <rocksdb/utilities/backup_engine.h>

#include "tests/support/api_fixture.h"

namespace kvraid::testing {

class Copies : public Api {
 protected:
  explicit Copies(const ArraySetup& setup = {}) : Api(setup) {}

  void OverwriteAndCollect() {
    ASSERT_OK(Fill(db_.get(), random_, 0, 1500, 300, 400, nullptr));
    ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), KeyOf(5000),
                               KeyOf(6000)));
    ASSERT_OK(array_.Collect());
  }
  void ExpectHolds(const std::string& path) {
    Database copy;
    ASSERT_OK(copy.OpenForReadOnly(options_, path));
    EXPECT_TRUE(Holds(copy.get(), model_));
    ASSERT_OK(copy.Open(options_, path));
    Contents changed = model_;
    ASSERT_OK(Fill(copy.get(), random_, 100, 50, 0, 4000, &changed));
    ASSERT_OK(copy.Open(options_, path));
    EXPECT_TRUE(Holds(copy.get(), changed));
    EXPECT_OK(copy->VerifyChecksum());
  }
  std::unique_ptr<rocksdb::BackupEngine> OpenBackups(
      bool with_wals, const std::string& name = "backups") {
    rocksdb::BackupEngineOptions options(array_.host() / name);
    options.backup_log_files = with_wals;
    options.sync = false;
    rocksdb::BackupEngine* opened = nullptr;
    EXPECT_OK(
        rocksdb::BackupEngine::Open(options, rocksdb::Env::Default(), &opened));
    return std::unique_ptr<rocksdb::BackupEngine>(opened);
  }

  size_t TableCount() {
    std::vector<rocksdb::LiveFileMetaData> tables;
    db_->GetLiveFilesMetaData(&tables);
    return tables.size();
  }

  Status TakeCheckpoint(const std::string& path) {
    return CheckpointTo(db_.get(), path, /*flush=*/false);
  }
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_COPIES_FIXTURE_H_
