#include "plugin/admin/transfer.h"

#include <algorithm>

#include "plugin/admin/offline_db.h"
#include "plugin/db/open.h"
#include "plugin/db/process.h"

namespace kvraid {
namespace {

constexpr size_t kBytesPerBatch = 1 << 20;

Status CopyFamily(OfflineDb& from, OfflineDb& to, size_t index,
                  const std::function<bool()>& go_on, TransferReport* report) {
  rocksdb::ReadOptions reading;
  reading.total_order_seek = true;
  reading.fill_cache = false;
  reading.readahead_size = 2 << 20;
  rocksdb::WriteOptions writing;
  writing.disableWAL = true;
  rocksdb::ColumnFamilyHandle* family = to.handles()[index];
  if (family->GetComparator()->timestamp_size() > 0) {
    return Status::NotSupported(
        "a copy would lose the history that user timestamps keep",
        "take a checkpoint or a backup instead");
  }
  const std::unique_ptr<rocksdb::Iterator> entries(
      from.db().NewIterator(reading, from.handles()[index]));
  rocksdb::WriteBatch batch;
  for (entries->SeekToFirst(); entries->Valid(); entries->Next()) {
    const rocksdb::WideColumns& columns = entries->columns();
    if (!entries->status().ok()) break;
    const bool plain = columns.size() == 1 && columns[0].name().empty();
    KVRAID_RETURN_IF_ERROR(
        plain ? batch.Put(family, entries->key(), entries->value())
              : batch.PutEntity(family, entries->key(), columns));
    ++report->keys;
    report->bytes += entries->key().size() + entries->value().size();
    if (batch.GetDataSize() < kBytesPerBatch) continue;
    KVRAID_RETURN_IF_ERROR(to.db().Write(writing, &batch));
    batch.Clear();
    if (!go_on()) return Status::Aborted("stopped before the end");
  }
  if (Status status = entries->status(); !status.ok()) {
    if (MessageOf(status).find("merge") == std::string::npos) return status;
    return Status::NotSupported(
        "column family " + family->GetName() +
            " has merge operands that only its application can apply",
        "have the application compact it fully first");
  }
  KVRAID_RETURN_IF_ERROR(to.db().Write(writing, &batch));
  return to.db().Flush({}, family);
}

Status CopyInto(OfflineDb& from, SavedOptions saved, const std::string& path,
                const Progress& progress, TransferReport* report) {
  saved.options.create_if_missing = true;
  saved.options.create_missing_column_families = true;
  saved.options.wal_dir.clear();
  saved.options.db_log_dir.clear();
  std::unique_ptr<OfflineDb> to;
  KVRAID_RETURN_IF_ERROR(OfflineDb::Open(path, saved, {}, &to));
  uint64_t total = 0;
  from.db().GetAggregatedIntProperty(
      rocksdb::DB::Properties::kEstimateLiveDataSize, &total);
  const auto go_on = [&] {
    return progress(report->bytes, std::max(total, report->bytes));
  };
  for (size_t index = 0; index < saved.families.size(); ++index) {
    if (saved.families[index].name == rocksdb::kPersistentStatsColumnFamilyName)
      continue;
    KVRAID_RETURN_IF_ERROR(CopyFamily(from, *to, index, go_on, report));
    ++report->column_families;
  }
  return to->Close();
}

Status CopyDatabase(const std::string& source, const std::string& target,
                    const Progress& progress, TransferReport* report,
                    const char* files_mode) {
  rocksdb::Env* env = MountedEnv();
  DatabaseMode mode = DatabaseMode::kAbsent;
  KVRAID_RETURN_IF_ERROR(Inspect(source, &env, &mode));
  if (mode == DatabaseMode::kAbsent) {
    return Status::InvalidArgument(source, "is not a RocksDB database");
  }
  std::vector<std::string> children;
  if (env->FileExists(target).ok() &&
      !(env->GetChildren(target, &children).ok() && children.empty())) {
    return Status::InvalidArgument(target, "exists already");
  }
  SavedOptions saved;
  std::unique_ptr<OfflineDb> from;
  KVRAID_RETURN_IF_ERROR(SavedOptions::Load(source, &saved));
  KVRAID_RETURN_IF_ERROR(WithContext(
      source, OfflineDb::Open(source, saved, {.read_only = true}, &from)));

  const std::string draft = target + ".kvraid-partial";
  rocksdb::Options destroying;
  destroying.env = env;
  KVRAID_RETURN_IF_ERROR(rocksdb::DestroyDB(draft, destroying));
  const FilesModeOnly scope(files_mode);
  Status status = CopyInto(*from, saved, draft, progress, report);
  if (status.ok()) status = env->RenameFile(draft, target);
  std::unique_ptr<rocksdb::Directory> parent;
  if (status.ok())
    status = env->NewDirectory(CanonicalPath(target + "/.."), &parent);
  if (status.ok()) return parent->Fsync();
  rocksdb::DestroyDB(draft, destroying).PermitUncheckedError();
  return status;
}

}  // namespace

Status ImportDatabase(const std::string& source, const std::string& target,
                      bool files_mode, const Progress& progress,
                      TransferReport* report) {
  Place place;
  KVRAID_RETURN_IF_ERROR(Mounts().Resolve(target, &place));
  if (!place.on_array() || place.path.empty()) {
    return Status::InvalidArgument(target, "is not of the form ARRAY/NAME");
  }
  return CopyDatabase(source, CanonicalPath(target), progress, report,
                      files_mode ? "it was imported so" : nullptr);
}

Status ExportDatabase(const std::string& source, const std::string& target,
                      const Progress& progress, TransferReport* report) {
  Place place;  // Keeps the array open.
  KVRAID_RETURN_IF_ERROR(Mounts().Resolve(source, &place));
  if (!HostDirectory::Enclosing(CanonicalPath(target)).empty()) {
    return Status::InvalidArgument(
        target, "is on an array; `kvraid import` copies to one");
  }
  return CopyDatabase(source, CanonicalPath(target), progress, report, nullptr);
}

}  // namespace kvraid
