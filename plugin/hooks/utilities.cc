// Hooks on those of RocksDB's functions that reach under a DB wrapper, or that
// work on a database's files without opening it. These definitions take the
// place of RocksDB's, and call the originals for any database that is not
// packed. The hook on FileSystem::Default() is what puts the arrays in reach of
// the rest of RocksDB.
//
// Every overload has its own hook, even one that only calls another, because
// the linker cannot redirect a call within one of RocksDB's object files.

#include <rocksdb/convenience.h>
#include <rocksdb/file_system.h>
#include <rocksdb/utilities/checkpoint.h>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/packed_env.h"
#include "plugin/db/option_rules.h"
#include "plugin/db/packed_db.h"
#include "plugin/env/process.h"
#include "plugin/open/open.h"
#include "plugin/open/unreadable_files.h"

namespace rocksdb {
namespace {

using kvraid::DatabaseMode;
using kvraid::Into;
using kvraid::IntoOpened;
using kvraid::OpenedDb;
using kvraid::Original;
using kvraid::PackedDb;
using Descriptors = PackedDb::Descriptors;
using Handles = PackedDb::Handles;

bool IsPacked(const std::string& name, Env* env) {
  DatabaseMode mode = DatabaseMode::kAbsent;
  // After an error the call goes to RocksDB, which will meet and report it.
  kvraid::Inspect(name, &env, &mode).PermitUncheckedError();
  return mode == DatabaseMode::kPacked;
}

Status CheckCanRepair(const std::string& name, const DBOptions& options) {
  std::vector<std::string> lost;  // RocksDB's LOG will name them.
  if (!IsPacked(name, options.env))
    return kvraid::CheckRepairable(name, options, &lost);
  return Status::NotSupported(name + " is a packed database",
                              "use `kvraid repair`");
}

// Calls `open`, which opens a database for reading into its argument, and
// passes that database on to `db`. Fails instead if any part of a WAL or
// MANIFEST could not be read.
Status OpenToRead(Handles* handles, OpenedDb* db,
                  const std::function<Status(OpenedDb*)>& open) {
  IntoOpened result(db);
  DB** const opened = result;
  return kvraid::OpenWithWholeLogs([&] { return open(Into(opened)); }, handles,
                                   opened);
}

Status DeleteFiles(DB* db, ColumnFamilyHandle* family,
                   std::span<const kvraid::KeyRange> ranges,
                   const std::function<Status()>& deletion) {
  PackedDb* packed = PackedDb::Under(db);
  return packed != nullptr
             ? packed->mapping().DeleteFiles(family, ranges, deletion)
             : deletion();
}

#if KVRAID_ROCKSDB_SINCE(11, 8)
// Refuses ExportColumnFamily() on a packed database, as PackedCheckpoint does.
class GuardedCheckpointEngine : public CheckpointEngine {
 public:
  explicit GuardedCheckpointEngine(std::unique_ptr<CheckpointEngine> plain)
      : plain_(std::move(plain)) {}

  IOStatus CreateCheckpoint(DB* db, const std::string& directory,
                            uint64_t* sequence_number,
                            const CreateCheckpointOptions& options) override {
    return plain_->CreateCheckpoint(db, directory, sequence_number, options);
  }

  IOStatus ExportColumnFamily(DB* db, ColumnFamilyHandle* family,
                              const std::string& directory,
                              ExportImportFilesMetaData** metadata,
                              const CreateCheckpointOptions& options) override {
    return PackedDb::Under(db) != nullptr
               ? status_to_io_status(
                     kvraid::NeedsFilesMode("ExportColumnFamily"))
               : plain_->ExportColumnFamily(db, family, directory, metadata,
                                            options);
  }

 private:
  const std::unique_ptr<CheckpointEngine> plain_;
};
#endif

class PackedCheckpoint : public Checkpoint {
 public:
  explicit PackedCheckpoint(Checkpoint* plain) : plain_(plain) {}

  Status CreateCheckpoint(const std::string& directory,
                          uint64_t log_size_for_flush,
                          uint64_t* sequence_number) override {
    return plain_->CreateCheckpoint(directory, log_size_for_flush,
                                    sequence_number);
  }

  // An export would take the table files without their values.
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
                           OpenedDb* dbptr) {
  *dbptr = nullptr;
  KVRAID_RETURN_IF_ERROR(kvraid::CheckRocksDbVersion());
  using Function =
      Status(const DBOptions&, const std::string&, const std::string&,
             const Descriptors&, Handles*, OpenedDb*);
  kvraid::OpenRequest request{.read_only = true,
                              .secondary_path = secondary_path};
  request.open = [&](bool /*packed*/, const DBOptions& options,
                     const Descriptors& families, DB** db) {
    return kvraid::OpenWithWholeLogs(
        [&] {
          return Original<Function>(&OpenAsSecondary)(
              options, name, secondary_path, families, handles, Into(db));
        },
        handles, db);
  };
  // A database that is not packed skips OpenDatabase(), because
  // OpenAndCompact() needs it to be RocksDB's own, with no wrapper.
  return IsPacked(name, db_options.env)
             ? OpenDatabase(request, db_options, name, column_families, handles,
                            IntoOpened(dbptr))
             : request.open(/*packed=*/false, db_options, column_families,
                            IntoOpened(dbptr));
}

Status DB::OpenAsSecondary(const Options& options, const std::string& name,
                           const std::string& secondary_path, OpenedDb* dbptr) {
  return kvraid::OpenDefaultFamily(
      options, [&](const Descriptors& families, Handles* handles) {
        return OpenAsSecondary(options, name, secondary_path, families, handles,
                               dbptr);
      });
}

// These two hooks only make the open fail if a WAL or MANIFEST cannot be read.
// They are weak, so that the full hooks in open.cc replace them in the preload
// library and the static one.

[[gnu::weak]] Status DB::OpenForReadOnly(const DBOptions& db_options,
                                         const std::string& name,
                                         const Descriptors& column_families,
                                         Handles* handles, OpenedDb* dbptr,
                                         bool error_if_wal_file_exists) {
  using Function = Status(const DBOptions&, const std::string&,
                          const Descriptors&, Handles*, OpenedDb*, bool);
  return OpenToRead(handles, dbptr, [&](OpenedDb* db) {
    return Original<Function>(&OpenForReadOnly)(db_options, name,
                                                column_families, handles, db,
                                                error_if_wal_file_exists);
  });
}

[[gnu::weak]] Status DB::OpenForReadOnly(const Options& options,
                                         const std::string& name,
                                         OpenedDb* dbptr,
                                         bool error_if_wal_file_exists) {
  using Function = Status(const Options&, const std::string&, OpenedDb*, bool);
  return OpenToRead(nullptr, dbptr, [&](OpenedDb* db) {
    return Original<Function>(&OpenForReadOnly)(options, name, db,
                                                error_if_wal_file_exists);
  });
}

Status DB::OpenAndTrimHistory(const DBOptions& db_options,
                              const std::string& dbname,
                              const Descriptors& column_families,
                              Handles* handles, OpenedDb* dbptr,
                              std::string trim_ts) {
  const kvraid::FilesModeOnly scope("OpenAndTrimHistory");
  using Function = Status(const DBOptions&, const std::string&,
                          const Descriptors&, Handles*, OpenedDb*, std::string);
  return Original<Function>(&OpenAndTrimHistory)(
      db_options, dbname, column_families, handles, dbptr, std::move(trim_ts));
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

#if KVRAID_ROCKSDB_SINCE(11, 8)
Status CheckpointEngine::Open(
    const CheckpointEngineOptions& options,
    std::unique_ptr<CheckpointEngine>* out_checkpoint_engine) {
  std::unique_ptr<CheckpointEngine>& engine = *out_checkpoint_engine;
  KVRAID_RETURN_IF_ERROR(Original(&Open)(options, &engine));
  engine = std::make_unique<GuardedCheckpointEngine>(std::move(engine));
  return Status::OK();
}
#endif

Status DeleteFilesInRange(DB* db, ColumnFamilyHandle* column_family,
                          const Slice* begin, const Slice* end,
                          bool include_end) {
  const RangePtr range(begin, end);
  return DeleteFilesInRanges(db, column_family, &range, 1, include_end);
}

#if KVRAID_ROCKSDB_SINCE(10, 1)
Status DeleteFilesInRanges(DB* db, ColumnFamilyHandle* column_family,
                           const RangePtr* ranges, size_t n, bool include_end) {
  std::vector<RangeOpt> optional;
  for (const RangePtr& range : std::span(ranges, n))
    optional.emplace_back(OptSlice::CopyFromPtr(range.start),
                          OptSlice::CopyFromPtr(range.limit));
  return DeleteFilesInRanges(db, column_family, optional.data(), n,
                             include_end);
}

Status DeleteFilesInRanges(DB* db, ColumnFamilyHandle* column_family,
                           const RangeOpt* ranges, size_t n, bool include_end) {
  using Function =
      Status(DB*, ColumnFamilyHandle*, const RangeOpt*, size_t, bool);
  std::vector<kvraid::KeyRange> keys;
  for (const RangeOpt& range : std::span(ranges, n))
    keys.push_back({range.start.AsPtr(), range.limit.AsPtr()});
  return DeleteFiles(db, column_family, keys, [&] {
    return Original<Function>(&DeleteFilesInRanges)(db, column_family, ranges,
                                                    n, include_end);
  });
}
#else
Status DeleteFilesInRanges(DB* db, ColumnFamilyHandle* column_family,
                           const RangePtr* ranges, size_t n, bool include_end) {
  std::vector<kvraid::KeyRange> keys;
  for (const RangePtr& range : std::span(ranges, n))
    keys.push_back({range.start, range.limit});
  return DeleteFiles(db, column_family, keys, [&] {
    return Original(&DeleteFilesInRanges)(db, column_family, ranges, n,
                                          include_end);
  });
}
#endif

}  // namespace rocksdb
