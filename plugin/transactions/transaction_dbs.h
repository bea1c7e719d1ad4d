// TransactionDB and OptimisticTransactionDB for a packed database. Each wraps
// RocksDB's own, which still does the locking and validation, and hands out
// PackedTransactions so that writes go through the Mapping.

#ifndef KVRAID_PLUGIN_TRANSACTIONS_TRANSACTION_DBS_H_
#define KVRAID_PLUGIN_TRANSACTIONS_TRANSACTION_DBS_H_

#include <rocksdb/utilities/optimistic_transaction_db.h>
#include <rocksdb/utilities/transaction_db.h>

#include "plugin/db/packed_db.h"

namespace kvraid {

// Replaces `*db`, which is RocksDB's own TransactionDB stacked on `packed`, by
// a wrapper that owns it, and recovers the prepared transactions. `*db` is
// replaced even if that fails.
Status WrapForTransactions(PackedDb& packed,
                           const rocksdb::TransactionDBOptions& options,
                           rocksdb::TransactionDB** db);

// Returns an OptimisticTransactionDB that takes ownership of `packed`. `own` is
// RocksDB's, which is stacked directly on the tree and is owned by `packed`.
rocksdb::OptimisticTransactionDB* WrapForOptimisticTransactions(
    PackedDb* packed, rocksdb::OptimisticTransactionDB& own);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_TRANSACTIONS_TRANSACTION_DBS_H_
