#ifndef KVRAID_PLUGIN_TRANSACTIONS_PACKED_TRANSACTION_H_
#define KVRAID_PLUGIN_TRANSACTIONS_PACKED_TRANSACTION_H_

#include <rocksdb/utilities/write_batch_with_index.h>

#include <map>
#include <optional>
#include <vector>

#include "plugin/db/packed_db.h"
#include "plugin/transactions/forwarding_transaction.h"

namespace kvraid {

// A transaction on a packed database. One of RocksDB's, on the tree, does the
// locking, the validation and two-phase commit. Its batch has the application's
// values, except during the call that writes it: for that, a batch with
// locations takes its place.
class PackedTransaction : public ForwardingTransaction {
 public:
  // What those of one database share.
  struct Shared {
    explicit Shared(PackedDb& packed) : db(packed) {}

    PackedDb& db;

    Mutex mutex;
    // Those that have had a name, by their inner ones.
    std::map<const Transaction*, PackedTransaction*> named GUARDED_BY(mutex);
  };

  // As BeginTransaction(), given that of RocksDB's `own` database.
  template <typename Db, typename Options>
  static Transaction* Begin(Shared& shared, Db& own,
                            const rocksdb::WriteOptions& write_options,
                            const Options& options, Transaction* old) {
    Options adapted = WithoutMemtableBypass(options);
    adapted.set_snapshot = false;
    auto* begun = static_cast<PackedTransaction*>(old);
    Transaction* inner = own.BeginTransaction(
        write_options, adapted, begun != nullptr ? &begun->inner() : nullptr);
    if (begun == nullptr) begun = new PackedTransaction(shared, inner);
    begun->Start(options.set_snapshot);
    return begun;
  }
  // Wraps one that RocksDB has found prepared in the WAL, and so filled with
  // stored values. The wrapper is among the named ones, even after an error.
  static Status Recover(Shared& shared, Transaction* inner);

  ~PackedTransaction() override;

  Status SetName(const rocksdb::TransactionName& name) override;
  Status Prepare() override;
  Status Commit() override;
  Status Rollback() override;

  void SetSnapshot() override;
  void SetSnapshotOnNextOperation(
      std::shared_ptr<rocksdb::TransactionNotifier> notifier) override;

  rocksdb::Iterator* GetIterator(const ReadOptions& options) override;
  rocksdb::Iterator* GetIterator(const ReadOptions& options,
                                 ColumnFamilyHandle* family) override;
#if KVRAID_ROCKSDB_SINCE(9, 8)
  std::unique_ptr<rocksdb::AttributeGroupIterator> GetAttributeGroupIterator(
      const ReadOptions& options, const Handles& families) override;
#endif
#if KVRAID_ROCKSDB_SINCE(9, 9)
  std::unique_ptr<rocksdb::Iterator> GetCoalescingIterator(
      const ReadOptions& options, const Handles& families) override;
#endif

 private:
  class Notifier;

  struct PreparedBatch {
    Prepared::Id id = Prepared::kNone;
    size_t hash = 0;  // Of the application's batch.
    std::vector<std::optional<Location>> locations;  // For each edit of that.
  };

  PackedTransaction(Shared& shared, Transaction* inner)
      : ForwardingTransaction(inner),
        shared_(shared),
        mapping_(shared.db.mapping()) {}

  void Start(bool set_snapshot);
  void AddToNamed();
  Status Refill();
  void RememberPrepared(Prepared::Id id, std::span<const Edit> edits);
  Status CommitAtOnce();
  Status CommitPrepared();
  // Calls `method` of the inner one, with `edits` in place of its batch and
  // `late` in place of its commit-time batch.
  Status CallWith(std::span<const Edit> edits, std::span<const Edit> late,
                  Status (Transaction::*method)());
  // Call it after each step, when no edit is in use. It returns `status`.
  Status Follow(Status status);
  Status GetIterators(const ReadOptions& options, const Handles& families,
                      std::vector<rocksdb::Iterator*>* iterators);
  rocksdb::WriteBatch& batch() { return *GetWriteBatch()->GetWriteBatch(); }

  Shared& shared_;
  Mapping& mapping_;

  PreparedBatch prepared_;
  bool named_ = false;

  bool cleared_ = false;  // The inner one has cleared the batches it was lent.
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_TRANSACTIONS_PACKED_TRANSACTION_H_
