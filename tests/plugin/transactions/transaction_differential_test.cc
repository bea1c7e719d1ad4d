// Random transactions, several at a time, get the same answers and the same
// conflicts from a packed database as from a plain one, while it is collected.

#include <rocksdb/utilities/write_batch_with_index.h>

#include <array>

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/callbacks.h"
#include "tests/support/twins.h"

namespace kvraid::testing {
namespace {

using rocksdb::ReadOptions;
using rocksdb::Transaction;

struct Variant {
  const char* name;
  bool optimistic = false;
  const char* settings = "";
  bool checksums = false;
};

class TransactionPlayer {
 public:
  // `array` is null for plain RocksDB.
  TransactionPlayer(const Variant& variant, std::string path, TestArray* array)
      : variant_(variant), path_(std::move(path)), array_(array) {}

  Told Play() {
    Reopen();
    for (int step = 0; step < 6000 && db_.get() != nullptr; ++step) {
      Slot& slot = slots_[random_.Below(slots_.size())];
      const uint64_t choice = random_.Below(1000);
      if (choice == 0) {
        Reopen();
      } else if (choice < 15) {
        Collect();
      } else if (choice < 120) {
        UseDatabase();
      } else if (!slot.active) {
        Begin(slot);
      } else if (choice < 500 && slot.own->GetState() == Transaction::STARTED) {
        Change(*slot.own);
      } else if (choice < 880) {
        Read(*slot.own);
      } else {
        Advance(slot);
      }
    }
    slots_ = {};
    return told_;
  }

 private:
  struct Slot {
    std::unique_ptr<Transaction> own;
    bool active = false;
  };

  void Tell(const Status& status) {
    told_.push_back("status " + std::to_string(status.code()) + "." +
                    std::to_string(status.subcode()));
  }
  rocksdb::ColumnFamilyHandle* Family() {
    return db_.handles()[random_.Below(2)];
  }
  std::string Key() { return KeyOf(random_.Below(kKeys)); }

  void Reopen() {
    slots_ = {};
    rocksdb::Options options = TestOptions();
    options.create_missing_column_families = true;
    options.merge_operator = std::make_shared<Append>();
    options.two_write_queues = variant_.checksums;
    rocksdb::TransactionDBOptions locking;
    locking.transaction_lock_timeout = locking.default_lock_timeout = 0;
    db_.Close();
    if (array_ != nullptr && !told_.empty()) Collect();
    ASSERT_OK(db_.OpenForTransactions(
        options, path_, {{"default", options}, {"other", options}},
        variant_.optimistic, locking));
    if (variant_.optimistic) return;
    std::vector<Transaction*> prepared;
    db_.pessimistic()->GetAllPreparedTransactions(&prepared);
    std::ranges::sort(prepared, {}, &Transaction::GetName);
    for (size_t i = 0; i < prepared.size(); ++i) {
      slots_.at(i) = {std::unique_ptr<Transaction>(prepared[i]), true};
      told_.push_back(
          prepared[i]->GetName() +
          Describe(prepared[i]->GetWriteBatch()->GetWriteBatch()->Data().substr(
              12)));
    }
  }

  void Collect() {
    if (array_ != nullptr) {
      ASSERT_OK(array_->Collect());
    }
  }

  void UseDatabase() {
    rocksdb::ColumnFamilyHandle* family = Family();
    const std::string key = Key();
    const std::string value = SomeValue(random_);
    rocksdb::WriteBatch batch;
    std::string found;
    switch (random_.Below(6)) {
      case 0:
        return Tell(db_->Put({}, family, key, value));
      case 1:
        return Tell(db_->Merge({}, family, key, value));
      case 2:
        return Tell(db_->Delete({}, family, key));
      case 3:
        ASSERT_OK(batch.Put(family, key, value));
        ASSERT_OK(batch.Put(Key(), value));
        if (random_.OneIn(8)) {
          ASSERT_OK(batch.DeleteRange(KeyOf(0), KeyOf(5)));
        }
        return Tell(db_->Write({}, &batch));
      default:
        const Status status = db_->Get({}, family, key, &found);
        told_.push_back(Describe(status, Slice(found)));
    }
  }

  void Begin(Slot& slot) {
    if (random_.OneIn(2)) slot.own.reset();
    rocksdb::WriteOptions options;
    options.protection_bytes_per_key = variant_.checksums ? 8 : 0;
    const bool snapshot = random_.OneIn(3);
    rocksdb::TransactionOptions locking;
    locking.set_snapshot = snapshot;
    Transaction* old = slot.own.release();
    slot.own.reset(
        variant_.optimistic
            ? db_.optimistic()->BeginTransaction(options, {snapshot}, old)
            : db_.pessimistic()->BeginTransaction(options, locking, old));
    slot.active = true;
  }

  void Change(Transaction& transaction) {
    rocksdb::ColumnFamilyHandle* family = Family();
    const std::string key = Key();
    const std::string value = SomeValue(random_);
    std::string found;
    switch (random_.Below(14)) {
      case 0:
        return Tell(transaction.Delete(family, key));
      case 1:
        return Tell(transaction.Merge(family, key, value));
      case 2:
        return Tell(transaction.PutUntracked(family, key, value));
      case 3:
        return transaction.SetSavePoint();
      case 4:
        return Tell(transaction.RollbackToSavePoint());
      case 5:
        return transaction.SetSnapshot();
      case 6:
        return transaction.SetSnapshotOnNextOperation();
      case 7:
        return transaction.ClearSnapshot();
      case 8:
        Tell(transaction.GetForUpdate({}, family, key, &found));
        return told_.push_back(Describe(found));
      default:
        return Tell(transaction.Put(family, key, value));
    }
  }

  void Read(Transaction& transaction) {
    ReadOptions options;
    if (!random_.OneIn(3)) options.snapshot = transaction.GetSnapshot();
    rocksdb::ColumnFamilyHandle* family = Family();
    const std::string names[] = {Key(), Key(), Key()};
    const std::vector<Slice> keys(names, names + 3);
    std::array<rocksdb::PinnableSlice, 3> values;
    std::array<Status, 3> statuses;
    if (const uint64_t way = random_.Below(60); way == 0) {
      const std::unique_ptr<rocksdb::Iterator> entries(
          transaction.GetIterator(options, family));
      Wander(random_, *entries, &told_,
             [&] { return Describe(entries->value()); });
#if KVRAID_ROCKSDB_SINCE(9, 9)
    } else if (way == 1) {
      const auto entries =
          transaction.GetCoalescingIterator(options, db_.handles());
      Wander(random_, *entries, &told_,
             [&] { return Describe(entries->columns()); });
#endif
    } else if (way < 30) {
      statuses[0] = transaction.Get(options, family, keys[0], values.data());
    } else {
      transaction.MultiGet(options, family, keys.size(), keys.data(),
                           values.data(), statuses.data());
    }
    for (size_t i = 0; i < keys.size(); ++i)
      told_.push_back(Describe(statuses[i], values[i]));
  }

  void Advance(Slot& slot) {
    Transaction& transaction = *slot.own;
    const bool prepared = transaction.GetState() == Transaction::PREPARED;
    if (!prepared && random_.OneIn(2)) {
      Tell(transaction.SetName("name" + std::to_string(++names_)));
      Tell(transaction.Prepare());
    } else {
      // A snapshot that is still due would fail the commit, for want of a
      // timestamp.
      if (prepared) transaction.ClearSnapshot();
      if (prepared && random_.OneIn(3)) {
        ASSERT_OK(transaction.GetCommitTimeWriteBatch()->Put(
            Key(), SomeValue(random_)));
      }
      Tell(random_.OneIn(5) ? transaction.Rollback() : transaction.Commit());
      slot.active = false;
    }
    for (const uint64_t number :
         {static_cast<uint64_t>(transaction.GetState()),
          transaction.GetNumPuts(), db_->GetLatestSequenceNumber(),
          static_cast<uint64_t>(
              transaction.GetWriteBatch()->GetWriteBatch()->Count())})
      told_.push_back(std::to_string(number));
  }

  const Variant& variant_;
  const std::string path_;
  TestArray* const array_;
  Random random_{TestSeed()};
  Database db_;
  std::array<Slot, 4> slots_;
  int names_ = 0;
  Told told_;
};

class DifferentialTransactions : public ::testing::TestWithParam<Variant> {};

TEST_P(DifferentialTransactions, AnswerAsPlainRocksDbDoes) {
  TestArray array({.settings = GetParam().settings});
  ExpectSame(
      TransactionPlayer(GetParam(), array / "db", &array).Play(),
      TransactionPlayer(GetParam(), array.host() / "plain", nullptr).Play());
  EXPECT_GT(array.mount()->collector().counters().released_bytes, 0);
}

INSTANTIATE_TEST_SUITE_P(
    , DifferentialTransactions,
    ::testing::Values(Variant{"Pessimistic"}, Variant{"Optimistic", true},
                      Variant{"PessimisticWithIndex", false, "mapping=memory"},
                      Variant{"OptimisticWithIndex", true, "mapping=memory"},
                      Variant{"WithChecksumsAndTwoQueues", false, "", true}),
    [](const auto& info) { return info.param.name; });

}  // namespace
}  // namespace kvraid::testing
