// RocksDB's two kinds of database with transactions, on a packed database.

#ifndef KVRAID_PLUGIN_TRANSACTIONS_TRANSACTION_DBS_H_
#define KVRAID_PLUGIN_TRANSACTIONS_TRANSACTION_DBS_H_

#include <rocksdb/utilities/optimistic_transaction_db.h>
#include <rocksdb/utilities/transaction_db.h>

#include "plugin/db/packed_db.h"

namespace kvraid {

// `*db` is RocksDB's own, and is stacked on `packed`. It is replaced by a
// wrapper that owns it, even after an error.
Status WrapForTransactions(PackedDb& packed,
                           const rocksdb::TransactionDBOptions& options,
                           rocksdb::TransactionDB** db);

// RocksDB's `own` stands on the tree, and `packed` keeps it. The result owns
// that.
rocksdb::OptimisticTransactionDB* WrapForOptimisticTransactions(
    PackedDb* packed, rocksdb::OptimisticTransactionDB& own);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_TRANSACTIONS_TRANSACTION_DBS_H_
