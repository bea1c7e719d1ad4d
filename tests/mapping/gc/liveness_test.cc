// The collector keeps what an open, a replay or a copy will come to need, where
// that differs from what the memtables show.

#include <rocksdb/listener.h>
#include <rocksdb/utilities/backup_engine.h>

#include <thread>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

TEST_F(Gc, KeepsTheWalsValuesAfterARefusedOpenWithAnotherWalDirectory) {
  db_.Close();
  options_.wal_dir = array_ / "wals";
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 2000));
  db_.Close();
  rocksdb::Options refused = TestOptions();
  refused.error_if_exists = true;
  ASSERT_FALSE(db_.Open(refused, array_ / "db").ok());
  ASSERT_OK(array_.Collect());
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

class MemtableMerges : public Gc, public ::testing::WithParamInterface<bool> {};

// These options fold operands into their base where the WAL knows nothing of
// it.
TEST_P(MemtableMerges, LoseNoBaseThatTheWalNeeds) {
  db_.Close();
  options_.merge_operator = std::make_shared<Append>();
  options_.write_buffer_size = 1 << 20;
  if (GetParam()) {
    options_.max_successive_merges = 2;
    options_.experimental_mempurge_threshold = 100;
  }
  ASSERT_OK(Open());
  if (!GetParam()) {
    ASSERT_OK(db_->SetOptions({{"max_successive_merges", "2"}}));
  }
  ASSERT_OK(Put(0, 200));
  ASSERT_OK(db_->Flush({}));
  for (auto& [key, value] : model_) {
    for (int i = 0; i < 3; ++i) {
      ASSERT_OK(db_->Merge({}, key, "x"));
      value += "x";
    }
  }
  ASSERT_OK(array_.Collect());
  options_.max_successive_merges = 0;
  ASSERT_OK(Reopen());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

INSTANTIATE_TEST_SUITE_P(Gc, MemtableMerges, ::testing::Bool(),
                         [](const auto& info) {
                           return info.param ? "AtOpen" : "BySetOptions";
                         });

TEST_F(Gc, KeepsTheValuesOfABatchThatFailedAfterItsWalRecord) {
  const std::string value = random_.Bytes(100'000);
  std::vector<std::string> found;
  for (const bool plain : {false, true}) {
    const std::string path = plain ? array_.host() / "plain" : array_ / "db";
    ASSERT_OK(db_.Open(options_, path, {"default", "other"}, plain));
    ASSERT_OK(db_->DropColumnFamily(other()));
    rocksdb::WriteBatch batch;
    ASSERT_OK(batch.Put(other(), "key", "value"));
    ASSERT_OK(batch.Put("large", value));
    ASSERT_TRUE(db_->Write({}, &batch).IsInvalidArgument());
    ASSERT_OK(plain ? Status::OK() : array_.Collect());
    ASSERT_OK(plain ? db_.Open(options_, path, {"default"}, plain) : Reopen());
    found.push_back(db_.Get("large"));
  }
  EXPECT_TRUE(found[0] == found[1]) << found[0].substr(0, 99);
  // Later versions do not always replay it.
  EXPECT_TRUE(found[0] == value || KVRAID_ROCKSDB_SINCE(7, 9));
}

TEST_F(Gc, KeepsACopyThatIsListedWhileItFlushesWritesWithoutAWal) {
  struct Copier : rocksdb::EventListener {
    void OnFlushBegin(rocksdb::DB* /*db*/,
                      const rocksdb::FlushJobInfo& /*info*/) override {
      if (const auto once = std::exchange(copy, nullptr)) once();
    }
    std::function<void()> copy;
  };
  const auto copier = std::make_shared<Copier>();
  db_.Close();
  options_.listeners = {copier};
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(db_->Flush({}));
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  for (const auto& [key, value] : model_) ASSERT_OK(db_->Delete(unlogged, key));
  copier->copy = [this] {
    EXPECT_OK(CheckpointTo(db_.get(), array_ / "copy", /*flush=*/false));
  };
  ASSERT_OK(array_.Collect());
  Database copy;
  ASSERT_OK(copy.OpenForReadOnly(TestOptions(), array_ / "copy"));
  EXPECT_TRUE(Holds(copy.get(), model_));
}

TEST_F(Gc, TellsApartTheComparatorsOfTwoFamiliesThatHaveOneName) {
  static const Directed up(1);
  static const Directed down(-1);
  db_.Close();
  ASSERT_OK(rocksdb::DestroyDB(array_ / "db", options_));
  rocksdb::ColumnFamilyOptions descending = options_;
  options_.comparator = &up;
  descending.comparator = &down;
  ASSERT_OK(OpenWithOther(descending));
  for (int i = 0; i < 1000; ++i)
    ASSERT_OK(db_->Put({}, other(), KeyOf(i), random_.Bytes(2000)));
  ASSERT_OK(TakeCheckpoint(array_ / "copy"));
  for (int i = 0; i < 1000; ++i) ASSERT_OK(db_->Delete({}, other(), KeyOf(i)));
  ASSERT_OK(array_.Collect());
  Database copy;
  ASSERT_OK(copy.Open(options_, array_ / "copy",
                      {{"default", options_}, {"other", descending}},
                      /*read_only=*/true));
  for (int i = 0; i < 1000; ++i) {
    std::string value;
    ASSERT_OK(copy->Get({}, copy.handles()[1], KeyOf(i), &value));
  }
}

TEST_F(SmallArray, BelievesNoScanFromBeforeARestore) {
  ASSERT_OK(Put(0, 2000));
  rocksdb::BackupEngineOptions options(array_.host() / "backups");
  options.backup_log_files = false;
  rocksdb::BackupEngine* opened = nullptr;
  ASSERT_OK(
      rocksdb::BackupEngine::Open(options, rocksdb::Env::Default(), &opened));
  const std::unique_ptr<rocksdb::BackupEngine> backups(opened);
  ASSERT_OK(backups->CreateNewBackup(db_.get(), /*flush_before_backup=*/true));
  for (int i = 0; i < 2000; i += 3) ASSERT_OK(db_->Delete({}, KeyOf(i)));
  ASSERT_OK(db_->Flush({}));
  // A liveness scan finds them dead, and too few to be worth moving the rest.
  ASSERT_TRUE(Eventually([this] { return Space().garbage > 0; }));
  db_.Close();
  ASSERT_OK(backups->RestoreDBFromLatestBackup(
      array_ / "db", array_ / "db",
      rocksdb::RestoreOptions(/*_keep_log_files=*/true)));
  ASSERT_OK(Open());

  // It turns to the victims that it knows before it counts again.
  const uint64_t too_much = array_.array().DataCapacity() - 1;
  ASSERT_TRUE(
      array_.mount()
          ->collector()
          .AwaitRoom(SpacePriority::kNewValues, too_much, /*may_compact=*/false)
          .IsNoSpace());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Gc, FinishesAScanWhileReadOnlyInstancesComeAndGo) {
  ASSERT_OK(Put(0, 6000));
  ASSERT_OK(ThinOut(6000));
  PathInfo values;
  ASSERT_OK(array_.array().volume().Stat(ChildOf("db", kValuesName), &values));
  auto reader = std::make_unique<Database>();
  ASSERT_OK(reader->OpenForReadOnly(options_, array_ / "db"));
  std::vector<std::jthread> closing;
  // A liveness scan calls this now and then. Closing has to wait for it.
  const auto replace_reader = [&](uint64_t /*done*/, uint64_t total) {
    if (total > 0) return true;
    closing.emplace_back(
        [old = std::exchange(reader, std::make_unique<Database>())] {
          old->Close();
        });
    EXPECT_OK(reader->OpenForReadOnly(options_, array_ / "db"));
    return closing.size() < 100;
  };
  ASSERT_OK(
      array_.mount()->collector().CollectNow(values.store, replace_reader));
  EXPECT_LT(RecordBytes(), BytesIn(model_) * 12 / 10);
  EXPECT_TRUE(Holds(reader->get(), model_));
}

}  // namespace
}  // namespace kvraid::testing
