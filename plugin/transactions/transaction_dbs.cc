#include "plugin/transactions/transaction_dbs.h"

#include <algorithm>

#include "plugin/transactions/packed_transaction.h"

namespace kvraid {
namespace {

using rocksdb::ColumnFamilyHandle;
using rocksdb::Transaction;
using rocksdb::TxnTimestamp;
using rocksdb::WriteBatch;
using rocksdb::WriteOptions;
using SharedSnapshot = std::shared_ptr<const rocksdb::Snapshot>;

// RocksDB's own TransactionDB, `own_`, passes its reads down to the packed
// database, but would write straight to the tree. So for a write outside a
// transaction, `own_` only locks the keys, and the packed database does the
// writing.
class PackedTransactionDb : public rocksdb::TransactionDB {
 public:
  PackedTransactionDb(PackedDb& packed,
                      const rocksdb::TransactionDBOptions& options,
                      TransactionDB* own)
      : TransactionDB(own),
        own_(*own),
        packed_(packed),
        lock_timeout_(options.default_lock_timeout),
        locks_batches_(!options.skip_concurrency_control),
        shared_(packed) {}

  // RocksDB's TransactionDB deletes the transactions that it still knows by
  // name. Their wrappers own them, so the wrappers are deleted here first.
  ~PackedTransactionDb() override {
    std::vector<PackedTransaction*> known;
    {
      MutexLock lock(shared_.mutex);
      for (const auto& [inner, named] : shared_.named) {
        if (own_.GetTransactionByName(inner->GetName()) == inner)
          known.push_back(named);
      }
    }
    for (PackedTransaction* transaction : known) delete transaction;
  }

  Status Recover() {
    std::vector<Transaction*> prepared;
    own_.GetAllPreparedTransactions(&prepared);
    for (Transaction* inner : prepared)
      KVRAID_RETURN_IF_ERROR(PackedTransaction::Recover(shared_, inner));
    return Status::OK();
  }

  DB* GetBaseDB() override { return own_.GetBaseDB(); }
  Status Close() override {
    // The tree releases timestamped snapshots as it closes, but by then
    // PackedDb::Close() would have seen them and concluded that the database
    // stays open.
    if (packed_.mapping().owner().Check().ok())
      ReleaseTimestampedSnapshotsOlderThan(rocksdb::kMaxTxnTimestamp);
    return own_.Close();
  }

  Transaction* BeginTransaction(const WriteOptions& write_options,
                                const rocksdb::TransactionOptions& options,
                                Transaction* old) override {
    return PackedTransaction::Begin(shared_, own_, write_options, options, old);
  }
  Transaction* GetTransactionByName(
      const rocksdb::TransactionName& name) override {
    return WrapperOf(own_.GetTransactionByName(name));
  }
  void GetAllPreparedTransactions(
      std::vector<Transaction*>* transactions) override {
    own_.GetAllPreparedTransactions(transactions);
    for (Transaction*& transaction : *transactions)
      transaction = WrapperOf(transaction);
    std::erase(*transactions, nullptr);  // Deleted meanwhile.
  }

  using TransactionDB::Delete;
  using TransactionDB::Merge;
  using TransactionDB::Put;
  using TransactionDB::PutEntity;
  using TransactionDB::SingleDelete;
  Status Put(const WriteOptions& options, ColumnFamilyHandle* family,
             const Slice& key, const Slice& value) override {
    return WithLocks({{family, key}},
                     [&] { return packed_.Put(options, family, key, value); });
  }
  Status PutEntity(const WriteOptions& options, ColumnFamilyHandle* family,
                   const Slice& key,
                   const rocksdb::WideColumns& columns) override {
    return WithLocks({{family, key}}, [&] {
      return packed_.PutEntity(options, family, key, columns);
    });
  }
  Status Merge(const WriteOptions& options, ColumnFamilyHandle* family,
               const Slice& key, const Slice& value) override {
    return WithLocks({{family, key}}, [&] {
      return packed_.Merge(options, family, key, value);
    });
  }
  Status Delete(const WriteOptions& options, ColumnFamilyHandle* family,
                const Slice& key) override {
    return WithLocks({{family, key}},
                     [&] { return packed_.Delete(options, family, key); });
  }
  Status SingleDelete(const WriteOptions& options, ColumnFamilyHandle* family,
                      const Slice& key) override {
    return WithLocks({{family, key}}, [&] {
      return packed_.SingleDelete(options, family, key);
    });
  }
  Status Write(const WriteOptions& options, WriteBatch* batch) override {
    return locks_batches_ ? WriteLocked(options, batch)
                          : packed_.Write(options, batch);
  }
  Status Write(const WriteOptions& options,
               const rocksdb::TransactionDBWriteOptimizations& optimizations,
               WriteBatch* batch) override {
    return optimizations.skip_concurrency_control
               ? packed_.Write(options, batch)
               : WriteLocked(options, batch);
  }

  std::unordered_multimap<uint32_t, rocksdb::KeyLockInfo> GetLockStatusData()
      override {
    return own_.GetLockStatusData();
  }
  std::vector<rocksdb::DeadlockPath> GetDeadlockInfoBuffer() override {
    return own_.GetDeadlockInfoBuffer();
  }
  void SetDeadlockInfoBufferSize(uint32_t size) override {
    own_.SetDeadlockInfoBufferSize(size);
  }

  std::pair<Status, SharedSnapshot> CreateTimestampedSnapshot(
      TxnTimestamp timestamp) override {
    const auto no_scan_begins =
        packed_.mapping().pinned_states().LockForNewPin();
    std::pair<Status, SharedSnapshot> made =
        own_.CreateTimestampedSnapshot(timestamp);
    packed_.mapping().pinned_states().AddSnapshot(made.second);
    return made;
  }
  void ReleaseTimestampedSnapshotsOlderThan(TxnTimestamp timestamp) override {
    own_.ReleaseTimestampedSnapshotsOlderThan(timestamp);
  }
  SharedSnapshot GetTimestampedSnapshot(TxnTimestamp timestamp) const override {
    return own_.GetTimestampedSnapshot(timestamp);
  }
  Status GetTimestampedSnapshots(
      TxnTimestamp from, TxnTimestamp to,
      std::vector<SharedSnapshot>& snapshots) const override {
    return own_.GetTimestampedSnapshots(from, to, snapshots);
  }

 private:
  using Keys = std::vector<std::pair<ColumnFamilyHandle*, Slice>>;

  Transaction* WrapperOf(const Transaction* inner) {
    MutexLock lock(shared_.mutex);
    const auto found = shared_.named.find(inner);
    return found != shared_.named.end() ? found->second : nullptr;
  }

  // Calls `write` while an otherwise empty transaction has `keys` locked.
  Status WithLocks(const Keys& keys, Tree::Writing write) {
    KVRAID_RETURN_IF_ERROR(packed_.mapping().owner().Check());
    const std::unique_ptr<Transaction> holder(own_.BeginTransaction({}));
    holder->SetLockTimeout(lock_timeout_);
    std::string* const no_value = nullptr;
    for (const auto& [family, key] : keys)
      KVRAID_RETURN_IF_ERROR(holder->GetForUpdate({}, family, key, no_value));
    return write();
  }

  Status WriteLocked(const WriteOptions& options, WriteBatch* batch) {
    if (batch == nullptr) return Status::InvalidArgument("the batch is null");
    if (batch->HasDeleteRange())
      return Status::InvalidArgument(
          "a range cannot be locked, so DeleteRange needs "
          "skip_concurrency_control");
    std::vector<Edit> edits;
    KVRAID_RETURN_IF_ERROR(ParseBatch(*batch, &edits));
    // Keys are always locked in the same order, so that two batches cannot
    // deadlock.
    std::ranges::sort(edits, {}, [](const Edit& edit) {
      return std::pair(edit.family, edit.key);
    });
    std::vector<std::shared_ptr<const Family>> families;
    Keys keys;
    for (const Edit& edit : edits) {
      if (!edit.has_key()) continue;
      if (families.empty() || families.back()->id != edit.family)
        families.push_back(
            packed_.mapping().tree().families().Find(edit.family));
      if (!families.back())
        return Status::InvalidArgument("Column family id not found",
                                       std::to_string(edit.family));
      keys.emplace_back(families.back()->handle.get(), edit.key);
    }
    return WithLocks(keys, [&] { return packed_.Write(options, batch); });
  }

  TransactionDB& own_;
  PackedDb& packed_;
  const int64_t lock_timeout_;
  const bool locks_batches_;
  PackedTransaction::Shared shared_;
};

class PackedOptimisticDb : public rocksdb::OptimisticTransactionDB {
 public:
  PackedOptimisticDb(PackedDb* packed, OptimisticTransactionDB& own)
      : OptimisticTransactionDB(static_cast<StackedDb>(packed)),
        own_(own),
        shared_(*packed) {}

  Transaction* BeginTransaction(
      const WriteOptions& write_options,
      const rocksdb::OptimisticTransactionOptions& options,
      Transaction* old) override {
    return PackedTransaction::Begin(shared_, own_, write_options, options, old);
  }

  // Validation would not notice the deletion of a range, so RocksDB refuses it.
  using OptimisticTransactionDB::DeleteRange;
  Status DeleteRange(const WriteOptions& /*options*/,
                     ColumnFamilyHandle* /*family*/, const Slice& /*begin*/,
                     const Slice& /*end*/) override {
    return Status::NotSupported();
  }
  Status Write(const WriteOptions& options, WriteBatch* batch) override {
    return batch != nullptr && batch->HasDeleteRange()
               ? Status::NotSupported()
               : db_->Write(options, batch);
  }

 private:
  OptimisticTransactionDB& own_;
  PackedTransaction::Shared shared_;
};

}  // namespace

Status WrapForTransactions(PackedDb& packed,
                           const rocksdb::TransactionDBOptions& options,
                           rocksdb::TransactionDB** db) {
  auto* wrapper = new PackedTransactionDb(packed, options, *db);
  *db = wrapper;
  return wrapper->Recover();
}

rocksdb::OptimisticTransactionDB* WrapForOptimisticTransactions(
    PackedDb* packed, rocksdb::OptimisticTransactionDB& own) {
  return new PackedOptimisticDb(packed, own);
}

}  // namespace kvraid
