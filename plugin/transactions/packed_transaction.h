// A transaction on a packed database. It wraps one of RocksDB's own, the inner
// transaction, which runs on the tree and does the locking, the validation and
// two-phase commit.
//
// The inner transaction's batch holds the application's values, so that the
// transaction can read its own writes. Only during a call that writes the batch
// to the tree does a batch with locations take its place.

#ifndef KVRAID_PLUGIN_TRANSACTIONS_PACKED_TRANSACTION_H_
#define KVRAID_PLUGIN_TRANSACTIONS_PACKED_TRANSACTION_H_

#include <rocksdb/utilities/write_batch_with_index.h>

#include <map>
#include <optional>
#include <vector>

#include "plugin/db/packed_db.h"
#include "plugin/transactions/forwarding_transaction.h"

namespace kvraid {

// Not thread-safe, like RocksDB's transactions.
class PackedTransaction : public ForwardingTransaction {
 public:
  // The state that all transactions of one database share.
  struct Shared {
    explicit Shared(PackedDb& packed) : db(packed) {}

    PackedDb& db;

    Mutex mutex;
    // The transactions that have ever been given a name, keyed by their inner
    // transactions.
    std::map<const Transaction*, PackedTransaction*> named GUARDED_BY(mutex);
  };

  // Implements BeginTransaction(). `own` is RocksDB's database of either kind,
  // which begins the inner transaction. `old` is a PackedTransaction to reuse,
  // or null.
  template <typename Db, typename Options>
  static Transaction* Begin(Shared& shared, Db& own,
                            const rocksdb::WriteOptions& write_options,
                            const Options& options, Transaction* old) {
    Options adapted = WithoutMemtableBypass(options);
    // Start() takes the snapshot, so that the collector is told of it.
    adapted.set_snapshot = false;
    auto* begun = static_cast<PackedTransaction*>(old);
    Transaction* inner = own.BeginTransaction(
        write_options, adapted, begun != nullptr ? &begun->inner() : nullptr);
    if (begun == nullptr) begun = new PackedTransaction(shared, inner);
    begun->Start(options.set_snapshot);
    return begun;
  }
  // Wraps a transaction that RocksDB has found prepared in the WAL, and whose
  // batch therefore has stored values. It reads the application's values back
  // into the batch. The wrapper is added to `shared.named`, even after an
  // error.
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

  // What Prepare() wrote, so that the commit can use the same records.
  struct PreparedBatch {
    PreparedTransactions::Id id = PreparedTransactions::kNone;
    // A hash of the application's batch, to detect later changes to it.
    size_t hash = 0;
    // For each edit of that batch, the location of its value if it has one.
    std::vector<std::optional<Location>> locations;
  };

  PackedTransaction(Shared& shared, Transaction* inner)
      : ForwardingTransaction(inner),
        shared_(shared),
        mapping_(shared.db.mapping()) {}

  void Start(bool set_snapshot);
  void AddToNamed();
  // Replaces the stored values in a recovered batch by the application's.
  Status Refill();
  void RememberPrepared(PreparedTransactions::Id id,
                        std::span<const Edit> edits);
  // Commits a transaction that has not been prepared.
  Status CommitAtOnce();
  Status CommitPrepared();
  // Calls `method` of the inner transaction, with the stored form of `edits` in
  // place of its batch, and that of `late` in place of its commit-time batch.
  Status CallWith(std::span<const Edit> edits, std::span<const Edit> late,
                  Status (Transaction::*method)());
  // Catches up with the inner transaction: copies its state and id, and clears
  // the application's batches if it cleared their substitutes. Call this after
  // each step, once no Edit points into those batches. Returns `status`.
  Status SyncWithInner(Status status);
  Status GetIterators(const ReadOptions& options, const Handles& families,
                      std::vector<rocksdb::Iterator*>* iterators);
  rocksdb::WriteBatch& batch() { return *GetWriteBatch()->GetWriteBatch(); }

  Shared& shared_;
  Mapping& mapping_;

  PreparedBatch prepared_;
  // Whether this is in `shared_.named`.
  bool named_ = false;

  // Whether the inner transaction has cleared the substitute batches, so that
  // SyncWithInner() must clear the application's.
  bool cleared_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_TRANSACTIONS_PACKED_TRANSACTION_H_
