// What a transaction can see or has prepared stays, and nothing else does.

#include <rocksdb/utilities/backup_engine.h>

#include <thread>

#include "kvraid/kvraid.h"
#include "plugin/admin/repair.h"
#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

using rocksdb::Transaction;
using OwnTransaction = std::unique_ptr<Transaction>;

class Transactions : public SmallArray {
 protected:
  void SetUp() override { ASSERT_OK(OpenAt(array_ / "db")); }

  Status OpenAt(const std::string& path, bool optimistic = false) {
    return db_.OpenForTransactions(options_, path, {{"default", options_}},
                                   optimistic);
  }
  // About 4 MB, which `pending_` gets too.
  OwnTransaction Prepare(const std::string& name = "name",
                         const rocksdb::WriteOptions& options = {}) {
    OwnTransaction transaction = db_.Begin(options);
    for (int i = 0; i < 1000; ++i)
      EXPECT_OK(transaction->Put(
          name + KeyOf(i), pending_[name + KeyOf(i)] = random_.Bytes(4000)));
    EXPECT_OK(transaction->SetName(name));
    EXPECT_OK(transaction->Prepare());
    return transaction;
  }
  void ExpectToCommit() {
    const OwnTransaction found(db_.pessimistic()->GetTransactionByName("name"));
    ASSERT_TRUE(found);
    EXPECT_TRUE(Holds(db_.get(), model_));
    ASSERT_OK(found->Commit());
    Contents all = model_;
    all.insert(pending_.begin(), pending_.end());
    EXPECT_TRUE(Holds(db_.get(), all));
  }
  void ExpectNoGarbage() {
    ASSERT_OK(array_.Collect());
    EXPECT_LT(RecordBytes(), BytesIn(model_) * 11 / 10 + kMiB);
  }
  void ExpectToSee(const rocksdb::Snapshot* snapshot) {
    const Contents then = model_;
    rocksdb::ReadOptions options;
    options.snapshot = snapshot;
    ASSERT_NE(snapshot, nullptr);
    ASSERT_OK(Put(0, 2000));
    ASSERT_OK(array_.Collect());
    EXPECT_TRUE(Holds(db_.get(), then, options));
  }

  Contents pending_;
};

class BackwardComparator : public rocksdb::Comparator {
 public:
  const char* Name() const override { return "backward"; }
  int Compare(const Slice& key, const Slice& other) const override {
    return other.compare(key);
  }
  void FindShortestSeparator(std::string* /*start*/,
                             const Slice& /*limit*/) const override {}
  void FindShortSuccessor(std::string* /*key*/) const override {}
};

TEST_F(Transactions, KeepTheirValuesOutOfTheTree) {
  for (const bool optimistic : {false, true}) {
    ASSERT_OK(OpenAt(array_ / "db", optimistic));
    const OwnTransaction transaction = db_.Begin();
    ASSERT_OK(transaction->Put("key", model_["key"] = random_.Bytes(kMiB)));
    ASSERT_OK(transaction->Commit());
    ASSERT_OK(db_->Flush({}));
    std::vector<rocksdb::LiveFileMetaData> tables;
    db_->GetLiveFilesMetaData(&tables);
    ASSERT_FALSE(tables.empty());
    for (const auto& table : tables) EXPECT_LT(table.size, kMiB / 100);
  }
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Transactions, ThatArePreparedOutliveTheCollector) {
  const OwnTransaction transaction = Prepare();
  ASSERT_OK(Age());
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(array_.Collect());
  ASSERT_OK(transaction->Commit());
  model_.merge(pending_);
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Transactions, ThatArePreparedOutliveTheirObjectAndTheirDatabase) {
  Prepare();
  ASSERT_OK(Put(0, 100));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(array_.Collect());
  db_.Close();
  ASSERT_OK(array_.Collect());
  options_.allow_2pc = true;
  ASSERT_OK(Open());  // With nothing to commit them.
  ASSERT_OK(array_.Collect());
  ASSERT_OK(OpenAt(array_ / "db"));
  ASSERT_OK(array_.Collect());
  ExpectToCommit();
}

TEST_F(Transactions, ThatArePreparedOutliveACensusWithoutTheirComparator) {
  static const BackwardComparator backward;
  db_.Close();
  ASSERT_OK(rocksdb::DestroyDB(array_ / "db", options_));
  options_.comparator = &backward;
  ASSERT_OK(OpenAt(array_ / "db"));
  // Neither write that was only prepared supersedes the first.
  const std::string key = "name" + KeyOf(0);
  const std::string first = random_.Bytes(kMiB);
  ASSERT_OK(db_->Put({}, key, first));
  ASSERT_OK(Prepare()->Rollback());
  Prepare();
  db_.Close();
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), 6 * kMiB);
  ASSERT_OK(OpenAt(array_ / "db"));
  EXPECT_TRUE(db_.Get(key) == first);
  ASSERT_OK(OwnTransaction(db_.pessimistic()->GetTransactionByName("name"))
                ->Commit());
  for (const auto& [name, value] : pending_)
    ASSERT_TRUE(db_.Get(name) == value);
}

TEST_F(Transactions, ThatArePreparedAreInCheckpointsAndBackups) {
  ASSERT_OK(Put(0, 100));
  OwnTransaction transaction = Prepare();
  ASSERT_OK(TakeCheckpoint(array_ / "near"));
  ASSERT_OK(TakeCheckpoint(array_.host() / "far"));
  rocksdb::BackupEngine* opened = nullptr;
  ASSERT_OK(rocksdb::BackupEngine::Open(
      rocksdb::BackupEngineOptions(array_.host() / "backups"),
      rocksdb::Env::Default(), &opened));
  const std::unique_ptr<rocksdb::BackupEngine> backups(opened);
  ASSERT_OK(backups->CreateNewBackup(db_.get()));
  ASSERT_OK(transaction->Rollback());
  transaction.reset();
  ASSERT_OK(array_.Collect());
  ASSERT_OK(backups->RestoreDBFromLatestBackup(array_ / "restored",
                                               array_ / "restored"));
  for (const std::string& path :
       {array_ / "near", array_.host() / "far", array_ / "restored"}) {
    SCOPED_TRACE(path);
    ASSERT_OK(OpenAt(path));
    ASSERT_OK(OpenAt(path));
    ExpectToCommit();
  }
}

TEST_F(Transactions, ThatAreRolledBackOrInConflictLeaveNothing) {
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  ASSERT_OK(Prepare("name", unlogged)->Rollback());
  ExpectNoGarbage();
  ASSERT_OK(OpenAt(array_ / "db"));
  EXPECT_EQ(db_.pessimistic()->GetTransactionByName("name"), nullptr);

  ASSERT_OK(OpenAt(array_ / "db", /*optimistic=*/true));
  const OwnTransaction loser = db_.Begin();
  const std::string large = random_.Bytes(3 * kMiB);
  ASSERT_OK(loser->Put(KeyOf(0), large));
  ASSERT_OK(Put(0, 1));
  EXPECT_TRUE(loser->Commit().IsBusy());
  ExpectNoGarbage();
  std::string own;
  ASSERT_OK(loser->Get({}, KeyOf(0), &own));
  EXPECT_TRUE(own == large);
}

TEST_F(Transactions, NeverConflictWithTheCollector) {
  for (const bool optimistic : {false, true}) {
    ASSERT_OK(OpenAt(array_ / "db", optimistic));
    ASSERT_OK(Put(0, 3000));
    const OwnTransaction transaction = db_.Begin();
    ASSERT_OK(ThinOut(3000));
    transaction->SetSnapshot();
    const uint64_t moved = MovedBytes();
    std::string value;
    for (int i = 0; i < 1500; i += 3)
      ASSERT_OK(transaction->GetForUpdate({}, KeyOf(i), &value));
    ASSERT_OK(array_.Collect());
    ASSERT_GT(MovedBytes(), moved + kMiB);
    for (auto& [key, wanted] : model_)
      ASSERT_OK(transaction->Put(key, wanted += "."));
    ASSERT_OK(transaction->Commit());
    EXPECT_TRUE(Holds(db_.get(), model_));
  }
}

TEST_F(Transactions, HaveSnapshotsThatKeepValuesUntilTheyEnd) {
  ASSERT_OK(Put(0, 2000));
  const OwnTransaction transaction = db_.Begin();
  transaction->SetSnapshot();
  ExpectToSee(transaction->GetSnapshot());
  transaction->SetSnapshotOnNextOperation();
  ASSERT_OK(transaction->Delete("other"));
  ExpectToSee(transaction->GetSnapshot());
  transaction->ClearSnapshot();
  ExpectNoGarbage();

  ExpectToSee(db_.pessimistic()->CreateTimestampedSnapshot(1).second.get());
  ASSERT_OK(transaction->CommitAndTryCreateSnapshot(nullptr, 2));
  transaction->ClearSnapshot();
  ExpectToSee(db_.pessimistic()->GetTimestampedSnapshot(2).get());
  db_.pessimistic()->ReleaseTimestampedSnapshotsOlderThan(3);
  ExpectNoGarbage();
}

TEST_F(Transactions, LeaveASnapshotToWhoeverHasTheLastPointer) {
  ASSERT_OK(Put(0, 2000));
  OwnTransaction transaction = db_.Begin();
  transaction->SetSnapshot();
  std::shared_ptr<const rocksdb::Snapshot> snapshot =
      transaction->GetTimestampedSnapshot();
  transaction.reset();
  ExpectToSee(snapshot.get());
  snapshot = db_.pessimistic()->CreateTimestampedSnapshot(1).second;
  db_.pessimistic()->ReleaseTimestampedSnapshotsOlderThan(2);
  ExpectToSee(snapshot.get());
  snapshot.reset();
  ExpectNoGarbage();
}

TEST_F(Transactions, ThatFailedAreNotRevivedByARepairButLostOnesAre) {
  ASSERT_OK(db_->Put({}, "name" + KeyOf(0), "committed" + random_.Bytes(1000)));
  ASSERT_OK(Prepare()->Rollback());
  for (const char* value : {"first", "second"}) {
    const OwnTransaction transaction = db_.Begin();
    ASSERT_OK(transaction->Put("key", value + random_.Bytes(1000)));
    ASSERT_OK(transaction->Commit());
  }
  ASSERT_OK(db_->Flush({}));
  db_.Close();
  MappingRepairReport report;
  ASSERT_OK(
      RepairMapping(array_ / "db", /*force=*/true, IgnoreProgress, &report));
  ASSERT_OK(OpenAt(array_ / "db"));
  EXPECT_TRUE(db_.Get("name" + KeyOf(0)).starts_with("committed"));

  std::vector<rocksdb::LiveFileMetaData> tables;
  ASSERT_OK(db_->Flush({}));
  db_->GetLiveFilesMetaData(&tables);
  db_.Close();
  for (const auto& table : tables)
    ASSERT_OK(rocksdb::Env::Default()->DeleteFile(table.db_path + table.name));
  ASSERT_OK(
      RepairMapping(array_ / "db", /*force=*/true, IgnoreProgress, &report));
  ASSERT_OK(OpenAt(array_ / "db"));
  EXPECT_TRUE(db_.Get("key").starts_with("second"));
}

TEST_F(Transactions, ThatArePreparedCommitOnAFullArray) {
  const OwnTransaction prepared = Prepare();
  ASSERT_TRUE(FillUp().IsNoSpace());
  const OwnTransaction refused = db_.Begin();
  ASSERT_OK(refused->Put("large", model_["large"] = random_.Bytes(3 * kMiB)));
  EXPECT_TRUE(refused->Commit().IsNoSpace());
  ASSERT_OK(prepared->GetCommitTimeWriteBatch()->Put(
      "place", model_["place"] = random_.Bytes(500)));
  ASSERT_OK(prepared->Commit());
  ASSERT_OK(db_->Flush({}));
  for (const auto& [key, value] : pending_) ASSERT_TRUE(db_.Get(key) == value);
  for (const auto& [key, value] : pending_) ASSERT_OK(db_->Delete({}, key));
  for (int i = 0; i < 1000; ++i) ASSERT_OK(Erase(1'000'000 + i));
  ASSERT_OK(refused->Commit());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Transactions, CannotBeChangedOnceTheyArePrepared) {
  const OwnTransaction transaction = Prepare();
  ASSERT_OK(transaction->Put("late", "value"));
  EXPECT_TRUE(
      FailsWith(transaction->Commit(), "changed since it was prepared"));
  ASSERT_OK(transaction->Rollback());
  EXPECT_TRUE(Holds(db_.get(), {}));
}

TEST_F(Transactions, AreInTheUpdatesWithTheirValuesAndMarks) {
  struct Reader : rocksdb::WriteBatch::Handler {
    void Put(const Slice& key, const Slice& value) override {
      puts[key.ToString()] = value.ToString();
    }
    Status MarkBeginPrepare(bool /*unprepared*/) override {
      return Note("begin", "");
    }
    Status MarkEndPrepare(const Slice& name) override {
      return Note(" end ", name);
    }
    Status MarkCommit(const Slice& name) override {
      return Note(" commit ", name);
    }
    Status MarkNoop(bool /*empty*/) override { return Status::OK(); }
    Status Note(const char* mark, const Slice& name) {
      marks += mark + name.ToString();
      return Status::OK();
    }
    Contents puts;
    std::string marks;
  } reader;
  ASSERT_OK(db_->Put({}, "first", pending_["first"] = "value"));
  ASSERT_OK(Prepare()->Commit());
  ASSERT_OK(db_->Put({}, "last", pending_["last"] = "value"));
  std::unique_ptr<rocksdb::TransactionLogIterator> log;
  ASSERT_OK(db_->GetUpdatesSince(1, &log));
  for (int i = 0; i < 3 && log->Valid(); ++i) {
    if (i > 0) log->Next();
    if (!log->Valid()) break;
    ASSERT_OK(log->GetBatch().writeBatchPtr->Iterate(&reader));
  }
  pending_.erase("last");
  reader.puts.erase("last");
  EXPECT_TRUE(reader.puts == pending_);
  EXPECT_TRUE(Contains(reader.marks, "begin end name"));
}

TEST_F(Transactions, ComeOfWrappingAnOpenDatabase) {
  db_.Close();
  std::vector<rocksdb::ColumnFamilyDescriptor> families = {
      {"default", options_}};
  std::vector<size_t> compacted;
  rocksdb::TransactionDB::PrepareWrap(&options_, &families, &compacted);
  std::vector<rocksdb::ColumnFamilyHandle*> handles;
  rocksdb::DB* db = nullptr;
  rocksdb::TransactionDB* wrapped = nullptr;
  ASSERT_OK(kvraid::Open(options_, array_ / "db", families, &handles, &db));
  ASSERT_OK(
      rocksdb::TransactionDB::WrapDB(db, {}, compacted, handles, &wrapped));
  const std::unique_ptr<rocksdb::TransactionDB> owner(wrapped);
  delete handles[0];
  ASSERT_OK(wrapped->CreateColumnFamily(options_, "new", handles.data()));
  const std::unique_ptr<rocksdb::ColumnFamilyHandle> family(handles[0]);
  const OwnTransaction transaction(wrapped->BeginTransaction({}));
  ASSERT_OK(transaction->Put(family.get(), "key", random_.Bytes(kMiB)));
  ASSERT_OK(transaction->Commit());
  EXPECT_GE(RecordBytes(), kMiB);
}

TEST_F(Transactions, InManyThreadsLoseNoUpdate) {
  constexpr int kThreads = 4;
  constexpr int kEach = 600;
  constexpr size_t kSize = 30'000;
  for (const bool optimistic : {true, false}) {
    ASSERT_OK(OpenAt(array_ / "db", optimistic));
    for (int i = 0; i < 3; ++i)
      ASSERT_OK(db_->Put({}, KeyOf(i), std::string("0").append(kSize, ' ')));
    const auto add_one = [&](int thread, int round) {
      const OwnTransaction transaction = db_.Begin();
      std::string value;
      transaction->SetSnapshotOnNextOperation();
      KVRAID_RETURN_IF_ERROR(
          transaction->GetForUpdate({}, KeyOf(round % 3), &value));
      KVRAID_RETURN_IF_ERROR(transaction->Put(
          KeyOf(round % 3),
          std::to_string(std::stoi(value) + 1).append(kSize, ' ')));
      if (!optimistic && round % 2 == 0) {
        KVRAID_RETURN_IF_ERROR(transaction->SetName(KeyOf(thread)));
        KVRAID_RETURN_IF_ERROR(transaction->Prepare());
      }
      return transaction->Commit();
    };
    std::vector<std::jthread> threads;
    threads.reserve(kThreads);
    for (int thread = 0; thread < kThreads; ++thread) {
      threads.emplace_back([&, thread] {
        for (int round = 0; round < kEach;) {
          const Status status = add_one(thread, round);
          if (status.IsBusy() || status.IsTimedOut() || status.IsTryAgain())
            continue;
          ASSERT_OK(status);
          ++round;
        }
      });
    }
    for (int i = 0; i < 20; ++i) ASSERT_OK(array_.Collect());
    threads.clear();
    for (int i = 0; i < 3; ++i)
      EXPECT_EQ(std::stoi(db_.Get(KeyOf(i))), kThreads * kEach / 3);
  }
}

}  // namespace
}  // namespace kvraid::testing
