// RocksDB's functions that reach under a DB wrapper, or work on a database's
// files with none. These definitions come before the library's, and leave to it
// whatever is not packed.

#include <rocksdb/convenience.h>
#include <rocksdb/file_system.h>
#include <rocksdb/utilities/checkpoint.h>
#include <rocksdb/utilities/optimistic_transaction_db.h>
#include <rocksdb/utilities/transaction_db.h>
#include <rocksdb/utilities/write_batch_with_index.h>

#include "mapping/callbacks.h"
#include "plugin/db/open.h"
#include "plugin/db/option_rules.h"
#include "plugin/db/packed_db.h"
#include "plugin/db/process.h"
#include "plugin/db/unreadable_files.h"

namespace rocksdb {
namespace {

using kvraid::DatabaseMode;
using kvraid::Original;
using kvraid::PackedDb;
using Descriptors = PackedDb::Descriptors;
using Handles = PackedDb::Handles;

bool IsPacked(const std::string& name, Env* env) {
  DatabaseMode mode = DatabaseMode::kAbsent;
  kvraid::Inspect(name, &env, &mode)
      .PermitUncheckedError();  // RocksDB will say.
  return mode == DatabaseMode::kPacked;
}

Status RefuseIfPacked(const std::string& name, Env* env, const char* what) {
  KVRAID_RETURN_IF_ERROR(kvraid::CheckRocksDbVersion());
  return IsPacked(name, env) ? kvraid::NeedsFilesMode(what) : Status::OK();
}

Status CheckCanRepair(const std::string& name, const DBOptions& options) {
  std::vector<std::string> lost;  // RocksDB's LOG will name them.
  if (!IsPacked(name, options.env))
    return kvraid::CheckRepairable(name, options, &lost);
  return Status::NotSupported(name + " is a packed database",
                              "use `kvraid repair`");
}

class PackedCheckpoint : public Checkpoint {
 public:
  explicit PackedCheckpoint(Checkpoint* plain) : plain_(plain) {}

  Status CreateCheckpoint(const std::string& directory,
                          uint64_t log_size_for_flush,
                          uint64_t* sequence_number) override {
    return plain_->CreateCheckpoint(directory, log_size_for_flush,
                                    sequence_number);
  }

  // It would take the table files without their values.
  Status ExportColumnFamily(ColumnFamilyHandle* /*handle*/,
                            const std::string& /*directory*/,
                            ExportImportFilesMetaData** /*metadata*/) override {
    return kvraid::NeedsFilesMode("ExportColumnFamily");
  }

 private:
  const std::unique_ptr<Checkpoint> plain_;
};

}  // namespace

std::shared_ptr<FileSystem> FileSystem::Default() {
  return kvraid::DefaultFileSystem();
}

Status DB::ListColumnFamilies(const DBOptions& db_options,
                              const std::string& name,
                              std::vector<std::string>* column_families) {
  DBOptions options = db_options;
  std::shared_ptr<Env> packed;
  if (IsPacked(name, options.env)) {
    const bool by_uri =
        std::string_view(options.env->GetFileSystem()->Name()) ==
        kvraid::kUriFileSystemName;
    KVRAID_RETURN_IF_ERROR(kvraid::NewPackedEnv(
        by_uri ? kvraid::MountedEnv() : options.env, name, &packed));
    options.env = packed.get();
  }
  return Original(&ListColumnFamilies)(options, name, column_families);
}

Status DB::OpenAsSecondary(const DBOptions& db_options, const std::string& name,
                           const std::string& secondary_path,
                           const Descriptors& column_families, Handles* handles,
                           DB** dbptr) {
  *dbptr = nullptr;
  KVRAID_RETURN_IF_ERROR(
      RefuseIfPacked(name, db_options.env, "a secondary instance"));
  using Function =
      Status(const DBOptions&, const std::string&, const std::string&,
             const Descriptors&, Handles*, DB**);
  return kvraid::OpenWithWholeLogs(
      [&] {
        return Original<Function>(&OpenAsSecondary)(
            db_options, name, secondary_path, column_families, handles, dbptr);
      },
      handles, dbptr);
}

// These two only watch the replay. The preload library has fuller ones.

[[gnu::weak]] Status DB::OpenForReadOnly(const DBOptions& db_options,
                                         const std::string& name,
                                         const Descriptors& column_families,
                                         Handles* handles, DB** dbptr,
                                         bool error_if_wal_file_exists) {
  using Function = Status(const DBOptions&, const std::string&,
                          const Descriptors&, Handles*, DB**, bool);
  return kvraid::OpenWithWholeLogs(
      [&] {
        return Original<Function>(&OpenForReadOnly)(
            db_options, name, column_families, handles, dbptr,
            error_if_wal_file_exists);
      },
      handles, dbptr);
}

[[gnu::weak]] Status DB::OpenForReadOnly(const Options& options,
                                         const std::string& name, DB** dbptr,
                                         bool error_if_wal_file_exists) {
  using Function = Status(const Options&, const std::string&, DB**, bool);
  return kvraid::OpenWithWholeLogs(
      [&] {
        return Original<Function>(&OpenForReadOnly)(options, name, dbptr,
                                                    error_if_wal_file_exists);
      },
      nullptr, dbptr);
}

Status DB::OpenAndTrimHistory(const DBOptions& db_options,
                              const std::string& dbname,
                              const Descriptors& column_families,
                              Handles* handles, DB** dbptr,
                              std::string trim_ts) {
  const kvraid::FilesModeOnly scope("OpenAndTrimHistory");
  return Original(&OpenAndTrimHistory)(db_options, dbname, column_families,
                                       handles, dbptr, std::move(trim_ts));
}

Status TransactionDB::Open(const DBOptions& db_options,
                           const TransactionDBOptions& txn_db_options,
                           const std::string& dbname,
                           const Descriptors& column_families, Handles* handles,
                           TransactionDB** dbptr) {
  KVRAID_RETURN_IF_ERROR(
      RefuseIfPacked(dbname, db_options.env, "TransactionDB"));
  KVRAID_RETURN_IF_ERROR(kvraid::CheckLogsReadable(dbname, db_options));
  using Function =
      Status(const DBOptions&, const TransactionDBOptions&, const std::string&,
             const Descriptors&, Handles*, TransactionDB**);
  // It opens the database without DB::Open().
  return kvraid::OpenInFilesMode(
      db_options, dbname, column_families, "TransactionDB", /*read_only=*/false,
      [&](const DBOptions& options, const Descriptors& families, DB** db) {
        Status status = Original<Function>(&Open)(
            options, txn_db_options, dbname, families, handles, dbptr);
        if (status.ok()) *db = *dbptr;
        return status;
      });
}

Status OptimisticTransactionDB::Open(
    const DBOptions& db_options,
    const OptimisticTransactionDBOptions& occ_options,
    const std::string& dbname, const Descriptors& column_families,
    Handles* handles, OptimisticTransactionDB** dbptr) {
  constexpr const char* kReason = "OptimisticTransactionDB";
  KVRAID_RETURN_IF_ERROR(RefuseIfPacked(dbname, db_options.env, kReason));
  using Function =
      Status(const DBOptions&, const OptimisticTransactionDBOptions&,
             const std::string&, const Descriptors&, Handles*,
             OptimisticTransactionDB**);
  const kvraid::FilesModeOnly scope(kReason);
  return Original<Function>(&Open)(db_options, occ_options, dbname,
                                   column_families, handles, dbptr);
}

Status RepairDB(const std::string& dbname, const Options& options) {
  KVRAID_RETURN_IF_ERROR(CheckCanRepair(dbname, options));
  return Original<Status(const std::string&, const Options&)>(&RepairDB)(
      dbname, options);
}

Status RepairDB(const std::string& dbname, const DBOptions& db_options,
                const Descriptors& column_families) {
  KVRAID_RETURN_IF_ERROR(CheckCanRepair(dbname, db_options));
  return Original<Status(const std::string&, const DBOptions&,
                         const Descriptors&)>(&RepairDB)(dbname, db_options,
                                                         column_families);
}

Status RepairDB(const std::string& dbname, const DBOptions& db_options,
                const Descriptors& column_families,
                const ColumnFamilyOptions& unknown_cf_opts) {
  KVRAID_RETURN_IF_ERROR(CheckCanRepair(dbname, db_options));
  using Function = Status(const std::string&, const DBOptions&,
                          const Descriptors&, const ColumnFamilyOptions&);
  return Original<Function>(&RepairDB)(dbname, db_options, column_families,
                                       unknown_cf_opts);
}

Status Checkpoint::Create(DB* db, Checkpoint** checkpoint_ptr) {
  KVRAID_RETURN_IF_ERROR(Original(&Create)(db, checkpoint_ptr));
  if (PackedDb::Under(db) != nullptr)
    *checkpoint_ptr = new PackedCheckpoint(*checkpoint_ptr);
  return Status::OK();
}

Status DeleteFilesInRanges(DB* db, ColumnFamilyHandle* column_family,
                           const RangePtr* ranges, size_t n, bool include_end) {
  const auto deletion = [&] {
    return Original(&DeleteFilesInRanges)(db, column_family, ranges, n,
                                          include_end);
  };
  PackedDb* packed = PackedDb::Under(db);
  return packed != nullptr ? packed->mapping().DeleteFiles(
                                 column_family, {ranges, n}, deletion)
                           : deletion();
}

// WriteBatchWithIndexInternal::MergeKey(), which no header declares. It calls
// the column family's merge operator, which is ours, on a batch's own operands.
Status
MergeKey(const void* self, const Slice& key, const Slice* value, const void* operands, std::string* result) asm(
    "_ZNK7rocksdb27WriteBatchWithIndexInternal8MergeKeyERKNS_5Sli"
    "ceEPS2_RKNS_12MergeContextEPNSt7__cxx1112basic_stringIcSt11c"
    "har_traitsIcESaIcEEE");

Status MergeKey(const void* self, const Slice& key, const Slice* value,
                const void* operands, std::string* result) {
  static auto* const original = Original(&MergeKey);
  const kvraid::MergeScope scope(kvraid::MergeScope::Mode::kPlain);
  return original(self, key, value, operands, result);
}

// RocksDB's reads from the root of a stack of wrappers. This goes through them.
void WriteBatchWithIndex::MultiGetFromBatchAndDB(
    DB* db, const ReadOptions& read_options, ColumnFamilyHandle* column_family,
    const size_t num_keys, const Slice* keys, PinnableSlice* values,
    Status* statuses, bool sorted_input) {
  if (PackedDb::Under(db) == nullptr) {
    return MultiGetFromBatchAndDB(db, read_options, column_family, num_keys,
                                  keys, values, statuses, sorted_input,
                                  nullptr);
  }
  ManagedSnapshot snapshot(db);  // So that the keys are read at one moment.
  ReadOptions options = read_options;
  if (options.snapshot == nullptr) options.snapshot = snapshot.snapshot();
  for (size_t i = 0; i < num_keys; ++i) {
    values[i].Reset();
    statuses[i] =
        GetFromBatchAndDB(db, options, column_family, keys[i], &values[i]);
  }
}

}  // namespace rocksdb
