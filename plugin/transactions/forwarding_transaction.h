// The part of PackedTransaction that needs no knowledge of locations. It owns
// one of RocksDB's transactions, and forwards to it every method that does not
// write to the tree, iterate over the tree, or take a snapshot of it.

#ifndef KVRAID_PLUGIN_TRANSACTIONS_FORWARDING_TRANSACTION_H_
#define KVRAID_PLUGIN_TRANSACTIONS_FORWARDING_TRANSACTION_H_

#include <rocksdb/utilities/transaction.h>

#include <memory>

#include "devices/base/status.h"
#include "mapping/compat/rocksdb_version.h"

namespace kvraid {

class ForwardingTransaction : public rocksdb::Transaction {
 protected:
  using ColumnFamilyHandle = rocksdb::ColumnFamilyHandle;
  using Handles = std::vector<ColumnFamilyHandle*>;
  using PinnableSlice = rocksdb::PinnableSlice;
  using ReadOptions = rocksdb::ReadOptions;
  using SliceParts = rocksdb::SliceParts;

 public:
  explicit ForwardingTransaction(Transaction* inner) : inner_(inner) {}
  Transaction& inner() const { return *inner_; }

  // Reads. They reach the database through the hooks on WriteBatchWithIndex.
  Status Get(const ReadOptions& options, ColumnFamilyHandle* family,
             const Slice& key, std::string* value) override {
    return inner_->Get(options, family, key, value);
  }
  Status Get(const ReadOptions& options, const Slice& key,
             std::string* value) override {
    return inner_->Get(options, key, value);
  }
  Status Get(const ReadOptions& options, ColumnFamilyHandle* family,
             const Slice& key, PinnableSlice* value) override {
    return inner_->Get(options, family, key, value);
  }
  Status Get(const ReadOptions& options, const Slice& key,
             PinnableSlice* value) override {
    return inner_->Get(options, key, value);
  }
  Status GetForUpdate(const ReadOptions& options, ColumnFamilyHandle* family,
                      const Slice& key, std::string* value, bool exclusive,
                      bool validate) override {
    return inner_->GetForUpdate(options, family, key, value, exclusive,
                                validate);
  }
  Status GetForUpdate(const ReadOptions& options, ColumnFamilyHandle* family,
                      const Slice& key, PinnableSlice* value, bool exclusive,
                      bool validate) override {
    return inner_->GetForUpdate(options, family, key, value, exclusive,
                                validate);
  }
  Status GetForUpdate(const ReadOptions& options, const Slice& key,
                      std::string* value, bool exclusive,
                      bool validate) override {
    return inner_->GetForUpdate(options, key, value, exclusive, validate);
  }
  std::vector<Status> MultiGet(const ReadOptions& options,
                               const Handles& families,
                               const std::vector<Slice>& keys,
                               std::vector<std::string>* values) override {
    return inner_->MultiGet(options, families, keys, values);
  }
  std::vector<Status> MultiGet(const ReadOptions& options,
                               const std::vector<Slice>& keys,
                               std::vector<std::string>* values) override {
    return inner_->MultiGet(options, keys, values);
  }
  std::vector<Status> MultiGetForUpdate(
      const ReadOptions& options, const Handles& families,
      const std::vector<Slice>& keys,
      std::vector<std::string>* values) override {
    return inner_->MultiGetForUpdate(options, families, keys, values);
  }
  std::vector<Status> MultiGetForUpdate(
      const ReadOptions& options, const std::vector<Slice>& keys,
      std::vector<std::string>* values) override {
    return inner_->MultiGetForUpdate(options, keys, values);
  }
  void MultiGet(const ReadOptions& options, ColumnFamilyHandle* family,
                size_t count, const Slice* keys, PinnableSlice* values,
                Status* statuses, bool sorted) override {
    inner_->MultiGet(options, family, count, keys, values, statuses, sorted);
  }

  // Writes. They only add to the inner transaction's batch.
  Status Put(ColumnFamilyHandle* family, const Slice& key, const Slice& value,
             bool tracked) override {
    return inner_->Put(family, key, value, tracked);
  }
  Status Put(const Slice& key, const Slice& value) override {
    return inner_->Put(key, value);
  }
  Status PutUntracked(ColumnFamilyHandle* family, const Slice& key,
                      const Slice& value) override {
    return inner_->PutUntracked(family, key, value);
  }
  Status PutUntracked(const Slice& key, const Slice& value) override {
    return inner_->PutUntracked(key, value);
  }
  Status Put(ColumnFamilyHandle* family, const SliceParts& key,
             const SliceParts& value, bool tracked) override {
    return inner_->Put(family, key, value, tracked);
  }
  Status Put(const SliceParts& key, const SliceParts& value) override {
    return inner_->Put(key, value);
  }
  Status PutUntracked(ColumnFamilyHandle* family, const SliceParts& key,
                      const SliceParts& value) override {
    return inner_->PutUntracked(family, key, value);
  }
  Status PutUntracked(const SliceParts& key, const SliceParts& value) override {
    return inner_->PutUntracked(key, value);
  }
  Status Merge(ColumnFamilyHandle* family, const Slice& key, const Slice& value,
               bool tracked) override {
    return inner_->Merge(family, key, value, tracked);
  }
  Status Merge(const Slice& key, const Slice& value) override {
    return inner_->Merge(key, value);
  }
  Status MergeUntracked(ColumnFamilyHandle* family, const Slice& key,
                        const Slice& value) override {
    return inner_->MergeUntracked(family, key, value);
  }
  Status MergeUntracked(const Slice& key, const Slice& value) override {
    return inner_->MergeUntracked(key, value);
  }
  Status Delete(ColumnFamilyHandle* family, const Slice& key,
                bool tracked) override {
    return inner_->Delete(family, key, tracked);
  }
  Status Delete(const Slice& key) override { return inner_->Delete(key); }
  Status DeleteUntracked(ColumnFamilyHandle* family,
                         const Slice& key) override {
    return inner_->DeleteUntracked(family, key);
  }
  Status DeleteUntracked(const Slice& key) override {
    return inner_->DeleteUntracked(key);
  }
  Status Delete(ColumnFamilyHandle* family, const SliceParts& key,
                bool tracked) override {
    return inner_->Delete(family, key, tracked);
  }
  Status Delete(const SliceParts& key) override { return inner_->Delete(key); }
  Status DeleteUntracked(ColumnFamilyHandle* family,
                         const SliceParts& key) override {
    return inner_->DeleteUntracked(family, key);
  }
  Status DeleteUntracked(const SliceParts& key) override {
    return inner_->DeleteUntracked(key);
  }
  Status SingleDelete(ColumnFamilyHandle* family, const Slice& key,
                      bool tracked) override {
    return inner_->SingleDelete(family, key, tracked);
  }
  Status SingleDelete(const Slice& key) override {
    return inner_->SingleDelete(key);
  }
  Status SingleDeleteUntracked(ColumnFamilyHandle* family,
                               const Slice& key) override {
    return inner_->SingleDeleteUntracked(family, key);
  }
  Status SingleDeleteUntracked(const Slice& key) override {
    return inner_->SingleDeleteUntracked(key);
  }
  Status SingleDelete(ColumnFamilyHandle* family, const SliceParts& key,
                      bool tracked) override {
    return inner_->SingleDelete(family, key, tracked);
  }
  Status SingleDelete(const SliceParts& key) override {
    return inner_->SingleDelete(key);
  }
  void PutLogData(const Slice& blob) override { inner_->PutLogData(blob); }
  Status RebuildFromWriteBatch(rocksdb::WriteBatch* batch) override {
    return inner_->RebuildFromWriteBatch(batch);
  }
  rocksdb::WriteBatchWithIndex* GetWriteBatch() override {
    return inner_->GetWriteBatch();
  }
  rocksdb::WriteBatch* GetCommitTimeWriteBatch() override {
    return inner_->GetCommitTimeWriteBatch();
  }
  void DisableIndexing() override { inner_->DisableIndexing(); }
  void EnableIndexing() override { inner_->EnableIndexing(); }
  void SetSavePoint() override { inner_->SetSavePoint(); }
  Status RollbackToSavePoint() override {
    return inner_->RollbackToSavePoint();
  }
  Status PopSavePoint() override { return inner_->PopSavePoint(); }

  // Locks.
  Status GetRangeLock(ColumnFamilyHandle* family,
                      const rocksdb::Endpoint& start,
                      const rocksdb::Endpoint& end) override {
    return inner_->GetRangeLock(family, start, end);
  }
  void UndoGetForUpdate(ColumnFamilyHandle* family, const Slice& key) override {
    inner_->UndoGetForUpdate(family, key);
  }
  void UndoGetForUpdate(const Slice& key) override {
    inner_->UndoGetForUpdate(key);
  }
  void SetLockTimeout(int64_t timeout) override {
    inner_->SetLockTimeout(timeout);
  }
  bool IsDeadlockDetect() const override { return inner_->IsDeadlockDetect(); }
  std::vector<rocksdb::TransactionID> GetWaitingTxns(
      uint32_t* family, std::string* key) const override {
    return inner_->GetWaitingTxns(family, key);
  }

  // Settings and counters.
  void ClearSnapshot() override { inner_->ClearSnapshot(); }
  const rocksdb::Snapshot* GetSnapshot() const override {
    return inner_->GetSnapshot();
  }
  std::shared_ptr<const rocksdb::Snapshot> GetTimestampedSnapshot()
      const override {
    return inner_->GetTimestampedSnapshot();
  }
  rocksdb::WriteOptions* GetWriteOptions() override {
    return inner_->GetWriteOptions();
  }
  void SetWriteOptions(const rocksdb::WriteOptions& options) override {
    inner_->SetWriteOptions(options);
  }
  void SetLogNumber(uint64_t log) override { inner_->SetLogNumber(log); }
  rocksdb::TransactionName GetName() const override {
    return inner_->GetName();
  }
  rocksdb::TransactionID GetID() const override { return inner_->GetID(); }
  Status SetReadTimestampForValidation(
      rocksdb::TxnTimestamp timestamp) override {
    return inner_->SetReadTimestampForValidation(timestamp);
  }
  Status SetCommitTimestamp(rocksdb::TxnTimestamp timestamp) override {
    return inner_->SetCommitTimestamp(timestamp);
  }
  rocksdb::TxnTimestamp GetCommitTimestamp() const override {
    return inner_->GetCommitTimestamp();
  }
  uint64_t GetLogNumber() const override { return inner_->GetLogNumber(); }
  uint64_t GetNumKeys() const override { return inner_->GetNumKeys(); }
  uint64_t GetNumPuts() const override { return inner_->GetNumPuts(); }
  uint64_t GetNumDeletes() const override { return inner_->GetNumDeletes(); }
  uint64_t GetNumMerges() const override { return inner_->GetNumMerges(); }
  uint64_t GetElapsedTime() const override { return inner_->GetElapsedTime(); }

#if KVRAID_ROCKSDB_SINCE(8, 7)
  Status CollapseKey(const ReadOptions& options, const Slice& key,
                     ColumnFamilyHandle* family) override {
    return inner_->CollapseKey(options, key, family);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(9, 1)
  Status GetForUpdate(const ReadOptions& options, const Slice& key,
                      PinnableSlice* value, bool exclusive,
                      bool validate) override {
    return inner_->GetForUpdate(options, key, value, exclusive, validate);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(9, 3)
  Status GetEntity(const ReadOptions& options, ColumnFamilyHandle* family,
                   const Slice& key,
                   rocksdb::PinnableWideColumns* columns) override {
    return inner_->GetEntity(options, family, key, columns);
  }
  void MultiGetEntity(const ReadOptions& options, ColumnFamilyHandle* family,
                      size_t count, const Slice* keys,
                      rocksdb::PinnableWideColumns* entities, Status* statuses,
                      bool sorted) override {
    inner_->MultiGetEntity(options, family, count, keys, entities, statuses,
                           sorted);
  }
  Status PutEntity(ColumnFamilyHandle* family, const Slice& key,
                   const rocksdb::WideColumns& columns, bool tracked) override {
    return inner_->PutEntity(family, key, columns, tracked);
  }
  Status PutEntityUntracked(ColumnFamilyHandle* family, const Slice& key,
                            const rocksdb::WideColumns& columns) override {
    return inner_->PutEntityUntracked(family, key, columns);
  }
  uint64_t GetNumPutEntities() const override {
    return inner_->GetNumPutEntities();
  }
#endif
#if KVRAID_ROCKSDB_SINCE(9, 4)
  Status GetEntityForUpdate(const ReadOptions& options,
                            ColumnFamilyHandle* family, const Slice& key,
                            rocksdb::PinnableWideColumns* columns,
                            bool exclusive, bool validate) override {
    return inner_->GetEntityForUpdate(options, family, key, columns, exclusive,
                                      validate);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(10, 7)
  void SetDeadlockTimeout(int64_t timeout) override {
    inner_->SetDeadlockTimeout(timeout);
  }
#endif

 private:
  const std::unique_ptr<Transaction> inner_;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_TRANSACTIONS_FORWARDING_TRANSACTION_H_
