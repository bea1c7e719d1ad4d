#include "plugin/db/live_file_methods.h"

#include <algorithm>

#include "mapping/directory/database_directory.h"
#include "plugin/db/option_rules.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

// Refuses a copy if the array has failed, or if the application's FileSystem
// changes what it writes, as by encrypting. That shows in the raw bytes of
// CURRENT. A copy reads every file through that FileSystem, but the value files
// were not written through it.
Status CheckCanCopy(Mapping& mapping) {
  KVRAID_RETURN_IF_ERROR(mapping.CheckCanFlush());
  if (mapping.mount() == nullptr) return Status::OK();
  const std::string path = PathIn(mapping.database(), kCurrentName);
  std::string stored;
  KVRAID_RETURN_IF_ERROR(ReadFileToString(MountedEnv(), path, &stored));
  if (ManifestNamedBy(stored).starts_with("MANIFEST-")) return Status::OK();
  return NeedsFilesMode(
      "with a FileSystem that changes what it writes, the values cannot be "
      "copied: a checkpoint or backup");
}

WalSizes SizesOf(std::span<const std::unique_ptr<rocksdb::LogFile>> wals) {
  WalSizes sizes;
  for (const auto& wal : wals) sizes[wal->LogNumber()] = wal->SizeFileBytes();
  return sizes;
}

}  // namespace

Status LiveFileMethods::DisableFileDeletions() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  KVRAID_RETURN_IF_ERROR(db_->DisableFileDeletions());
  value_files_->OnDeletionsDisabled();
  return Status::OK();
}

#if KVRAID_ROCKSDB_SINCE(9, 0)
Status LiveFileMethods::EnableFileDeletions() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  value_files_->OnDeletionsEnabled(/*force=*/false);
  return db_->EnableFileDeletions();
}
#else
Status LiveFileMethods::EnableFileDeletions(bool force) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  value_files_->OnDeletionsEnabled(force);
  return db_->EnableFileDeletions(force);
}
#endif

Status LiveFileMethods::GetLiveFiles(std::vector<std::string>& names,
                                     uint64_t* manifest_size, bool flush) {
  KVRAID_RETURN_IF_ERROR(CheckCanCopy(*mapping_));
  std::vector<LiveValueFiles::ValueFile> value_files;
  // A flush may wait for the collector, which the real listing holds up. So any
  // flush is done first, by a listing whose result is discarded.
  if (flush)
    KVRAID_RETURN_IF_ERROR(db_->GetLiveFiles(names, manifest_size, flush));
  const auto list_tree = [&](uint64_t /*first_wal*/,
                             LiveValueFiles::Listed* listed) {
    KVRAID_RETURN_IF_ERROR(
        db_->GetLiveFiles(names, manifest_size, /*flush_memtable=*/false));
    for (const std::string& name : names) {
      if (name.starts_with("/MANIFEST-"))
        *listed = {name.substr(1), *manifest_size};
    }
    return Status::OK();
  };
  KVRAID_RETURN_IF_ERROR(value_files_->List(list_tree, &value_files));
  for (const LiveValueFiles::ValueFile& value_file : value_files)
    names.push_back("/" + value_file.name);
  return Status::OK();
}

Status LiveFileMethods::GetSortedWalFiles(rocksdb::VectorLogPtr& wals) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  KVRAID_RETURN_IF_ERROR(value_files_->Extend([&](WalSizes* sizes) {
    KVRAID_RETURN_IF_ERROR(db_->GetSortedWalFiles(wals));
    *sizes = SizesOf(wals);
    return Status::OK();
  }));
  std::erase_if(wals, [this](const auto& wal) {
    return value_files_->Carries(wal->PathName().substr(1));
  });
  return Status::OK();
}

Status LiveFileMethods::GetCurrentWalFile(
    std::unique_ptr<rocksdb::LogFile>* wal) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return value_files_->Extend([&](WalSizes* sizes) {
    KVRAID_RETURN_IF_ERROR(db_->GetCurrentWalFile(wal));
    *sizes = SizesOf({wal, 1});
    return Status::OK();
  });
}

Status LiveFileMethods::GetLiveFilesStorageInfo(
    const rocksdb::LiveFilesStorageInfoOptions& options,
    std::vector<rocksdb::LiveFileStorageInfo>* files) {
  KVRAID_RETURN_IF_ERROR(CheckCanCopy(*mapping_));
  std::vector<LiveValueFiles::ValueFile> value_files;
  // A flush may wait for the collector, which the real listing holds up. So any
  // flush is done first, by a listing whose result is discarded.
  rocksdb::LiveFilesStorageInfoOptions unflushed = options;
  unflushed.wal_size_for_flush = UINT64_MAX;
  const bool may_flush = options.wal_size_for_flush != UINT64_MAX;
  if (may_flush)
    KVRAID_RETURN_IF_ERROR(db_->GetLiveFilesStorageInfo(options, files));
  const auto list_tree = [&](uint64_t first_wal,
                             LiveValueFiles::Listed* listed) {
    KVRAID_RETURN_IF_ERROR(db_->GetLiveFilesStorageInfo(unflushed, files));
    std::erase_if(*files, [&](const rocksdb::LiveFileStorageInfo& file) {
      return may_flush && file.file_type == rocksdb::kWalFile &&
             file.file_number < first_wal;
    });
    listed->wals.emplace();
    for (const rocksdb::LiveFileStorageInfo& file : *files) {
      if (file.file_type == rocksdb::kWalFile)
        (*listed->wals)[file.file_number] = file.size;
      if (file.file_type != rocksdb::kDescriptorFile) continue;
      listed->manifest = file.relative_filename;
      listed->manifest_size = file.size;
    }
    return Status::OK();
  };
  KVRAID_RETURN_IF_ERROR(value_files_->List(list_tree, &value_files));
  std::erase_if(*files, [this](const rocksdb::LiveFileStorageInfo& file) {
    return value_files_->Carries(file.relative_filename);
  });
  const auto current = std::ranges::find(
      *files, rocksdb::kCurrentFile, &rocksdb::LiveFileStorageInfo::file_type);
  if (current == files->end())
    return Status::Corruption("RocksDB listed no CURRENT file");
  // The copy's CURRENT needs the guard line too, so that plain RocksDB cannot
  // open it.
  current->replacement_contents = GuardCurrent(current->replacement_contents);
  current->size = current->replacement_contents.size();

  const std::string directory = current->directory;
  for (const LiveValueFiles::ValueFile& value_file : value_files)
    files->push_back(DescribeValueFile(directory, value_file, options));
  return Status::OK();
}

}  // namespace kvraid
