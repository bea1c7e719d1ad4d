// Hooks on the functions that open or wrap a TransactionDB or an
// OptimisticTransactionDB. A packed database gets the wrappers of
// plugin/transactions/, and any other gets RocksDB's own classes. Every
// overload has its own hook, for the reason given in utilities.cc.

#include <rocksdb/utilities/optimistic_transaction_db.h>
#include <rocksdb/utilities/transaction_db.h>

#include <optional>

#include "mapping/compat/rocksdb_internals.h"
#include "plugin/db/failed_open.h"
#include "plugin/db/option_rules.h"
#include "plugin/env/process.h"
#include "plugin/open/open.h"
#include "plugin/transactions/transaction_dbs.h"

namespace rocksdb {
namespace {

using kvraid::Original;
using kvraid::PackedDb;
using Descriptors = PackedDb::Descriptors;
using Handles = PackedDb::Handles;

// Returns what in `options` rules out a packed database, or null.
const char* Obstacle(const TransactionDBOptions& options) {
  // The other policies put a transaction in the tree before it commits, and
  // then decide for themselves which entries a reader sees.
  if (options.write_policy != WRITE_COMMITTED)
    return "a write_policy other than WRITE_COMMITTED";
  // A recovery would index the locations.
  return kvraid::HasSecondaryIndices(options) ? "secondary_indices" : nullptr;
}

}  // namespace

Status TransactionDB::Open(const Options& options,
                           const TransactionDBOptions& txn_db_options,
                           const std::string& dbname, TransactionDB** dbptr) {
  return kvraid::OpenDefaultFamily(
      options, [&](const Descriptors& families, Handles* handles) {
        return Open(options, txn_db_options, dbname, families, handles, dbptr);
      });
}

Status TransactionDB::Open(const DBOptions& db_options,
                           const TransactionDBOptions& txn_db_options,
                           const std::string& dbname,
                           const Descriptors& column_families, Handles* handles,
                           TransactionDB** dbptr) {
  using Function =
      Status(const DBOptions&, const TransactionDBOptions&, const std::string&,
             const Descriptors&, Handles*, TransactionDB**);
  std::optional<kvraid::FilesModeOnly> scope;
  if (const char* obstacle = Obstacle(txn_db_options)) scope.emplace(obstacle);
  *dbptr = nullptr;
  // The indices of the families whose compactions PrepareWrap() turns off, for
  // WrapDB() to turn on again.
  std::vector<size_t> compacted;
  kvraid::OpenRequest request;
  request.open = [&](bool packed, DBOptions options, Descriptors families,
                     DB** db) {
    if (packed) {
      PrepareWrap(&options, &families, &compacted);
      return DB::Open(options, dbname, families, handles, kvraid::Into(db));
    }
    Status status = Original<Function>(&Open)(options, txn_db_options, dbname,
                                              families, handles, dbptr);
    *db = *dbptr;
    return status;
  };
  DB* db = nullptr;
  KVRAID_RETURN_IF_ERROR(
      OpenDatabase(request, db_options, dbname, column_families, handles, &db));
  // The two are equal if the database is not packed, and RocksDB has wrapped it
  // already.
  return db == *dbptr ? Status::OK()
                      : WrapDB(db, txn_db_options, compacted, *handles, dbptr);
}

Status TransactionDB::WrapDB(
    DB* db, const TransactionDBOptions& txn_db_options,
    const std::vector<size_t>& compaction_enabled_cf_indices,
    const Handles& handles, TransactionDB** dbptr) {
  return PackedDb::Under(db) != nullptr
             ? WrapStackableDB(new StackableDB(db), txn_db_options,
                               compaction_enabled_cf_indices, handles, dbptr)
             : Original(&WrapDB)(db, txn_db_options,
                                 compaction_enabled_cf_indices, handles, dbptr);
}

Status TransactionDB::WrapStackableDB(
    StackableDB* db, const TransactionDBOptions& txn_db_options,
    const std::vector<size_t>& compaction_enabled_cf_indices,
    const Handles& handles, TransactionDB** dbptr) {
  const auto wrap = [&](const TransactionDBOptions& options) {
    return Original(&WrapStackableDB)(
        db, options, compaction_enabled_cf_indices, handles, dbptr);
  };
  PackedDb* const packed = PackedDb::Under(db);
  if (packed == nullptr) return wrap(txn_db_options);
  DB* outermost = db;
  Status status;
  if (const char* obstacle = Obstacle(txn_db_options)) {
    status = kvraid::NeedsFilesMode(obstacle);
  } else {
    KVRAID_RETURN_IF_ERROR(wrap(kvraid::WithoutMemtableBypass(txn_db_options)));
    status = WrapForTransactions(*packed, txn_db_options, dbptr);
    outermost = *dbptr;
  }
  if (status.ok()) return status;
  // RocksDB's own function also deletes the handles and the database when it
  // fails.
  kvraid::DiscardOpened(handles, outermost);
  *dbptr = nullptr;
  return status;
}

Status OptimisticTransactionDB::Open(const Options& options,
                                     const std::string& dbname,
                                     OptimisticTransactionDB** dbptr) {
  return kvraid::OpenDefaultFamily(
      options, [&](const Descriptors& families, Handles* handles) {
        return Open(options, dbname, families, handles, dbptr);
      });
}

Status OptimisticTransactionDB::Open(const DBOptions& db_options,
                                     const std::string& dbname,
                                     const Descriptors& column_families,
                                     Handles* handles,
                                     OptimisticTransactionDB** dbptr) {
  return Open(db_options, OptimisticTransactionDBOptions(), dbname,
              column_families, handles, dbptr);
}

Status OptimisticTransactionDB::Open(
    const DBOptions& db_options,
    const OptimisticTransactionDBOptions& occ_options,
    const std::string& dbname, const Descriptors& column_families,
    Handles* handles, OptimisticTransactionDB** dbptr) {
  using Function =
      Status(const DBOptions&, const OptimisticTransactionDBOptions&,
             const std::string&, const Descriptors&, Handles*,
             OptimisticTransactionDB**);
  // RocksDB's own OptimisticTransactionDB must be stacked directly on the tree,
  // so it is opened in the tree's place.
  OptimisticTransactionDB* own = nullptr;
  kvraid::OpenRequest request;
  request.open = [&](bool /*packed*/, const DBOptions& options,
                     const Descriptors& families, DB** db) {
    Status status = Original<Function>(&Open)(options, occ_options, dbname,
                                              families, handles, &own);
    *db = own;
    return status;
  };
  DB* db = nullptr;
  *dbptr = nullptr;
  KVRAID_RETURN_IF_ERROR(
      OpenDatabase(request, db_options, dbname, column_families, handles, &db));
  *dbptr = db == own ? own
                     : WrapForOptimisticTransactions(PackedDb::Under(db), *own);
  return Status::OK();
}

}  // namespace rocksdb

namespace kvraid {

// The hook on DBImpl's method of this name, by which transactions and db_stress
// take their snapshots. It makes such a snapshot keep its values alive.
const rocksdb::Snapshot* GetSnapshotForWriteConflictBoundary(
    rocksdb::DB* root) {
  static auto* const original = Original(&GetSnapshotForWriteConflictBoundary);
  PackedDb* const packed = PackedDb::Under(root);
  return packed != nullptr
             ? packed->mapping().GetSnapshot([root] { return original(root); })
             : original(root);
}

}  // namespace kvraid
