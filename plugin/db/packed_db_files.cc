
#include <rocksdb/merge_operator.h>
#include <rocksdb/sst_file_reader.h>

#include <algorithm>

#include "mapping/directory/database_directory.h"
#include "mapping/tree/table_sizes.h"
#include "mapping/write/ingestion.h"
#include "plugin/db/option_rules.h"
#include "plugin/db/packed_db.h"
#include "plugin/db/properties.h"
#include "plugin/env/process.h"
#include "plugin/open/room_to_open.h"

namespace kvraid {
namespace {

// Lets an iterator over a foreign table show an operand that looks encoded.
class EncodedOperandFinder : public rocksdb::MergeOperator {
 public:
  const char* Name() const override { return "EncodedOperandFinder"; }
  bool FullMergeV2(const MergeOperationInput& in,
                   MergeOperationOutput* out) const override {
    out->new_value.clear();
    for (const Slice& operand : in.operand_list) {
      if (IsEncoded(operand.ToStringView()))
        out->new_value = operand.ToString();
    }
    return true;
  }
};

uint64_t Scaled(uint64_t bytes, double separated_ratio) {
  return bytes +
         static_cast<uint64_t>(static_cast<double>(bytes) * separated_ratio);
}

// Bytes of separated values for each byte that the family has given the tree.
double RatioInMemtables(Mapping& mapping, rocksdb::ColumnFamilyHandle* handle) {
  const auto family = mapping.tree().families().FindReadable(handle->GetID());
  if (!family || family->written->in_tree == 0) return 0;
  return static_cast<double>(family->written->separated) /
         static_cast<double>(family->written->in_tree);
}

// A copy reads every file through the application's FileSystem, but the parts
// that have its values were not written through that.
Status CheckCanCopy(Mapping& mapping) {
  KVRAID_RETURN_IF_ERROR(mapping.CheckCanFlush());
  if (mapping.mount() == nullptr) return Status::OK();
  const std::string path = mapping.database() + "/CURRENT";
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

bool CountsData(const Slice& name) {
  using Properties = rocksdb::DB::Properties;
  return name == Properties::kEstimateLiveDataSize ||
         name == Properties::kLiveSstFilesSize ||
         name == Properties::kTotalSstFilesSize;
}

}  // namespace

Status PackedDb::CheckForeignTable(const rocksdb::ColumnFamilyOptions& options,
                                   const std::string& path) const {
  rocksdb::Options reading(GetDBOptions(), options);
  reading.merge_operator = std::make_shared<EncodedOperandFinder>();
  rocksdb::SstFileReader table(reading);
  KVRAID_RETURN_IF_ERROR(table.Open(path));
  ReadOptions scan;
  scan.fill_cache = false;
  scan.total_order_seek = true;
  const std::unique_ptr<rocksdb::Iterator> entries(table.NewIterator(scan));
  for (entries->SeekToFirst(); entries->Valid(); entries->Next()) {
    if (IsEncoded(entries->value().ToStringView())) {
      return Status::NotSupported(
          path + " has a value that reads as a location",
          "a packed database's table has no values, so use `kvraid export`; "
          "any other such table needs a database in files mode");
    }
  }
  return entries->status();
}

Status PackedDb::IngestExternalFile(
    ColumnFamilyHandle* family, const std::vector<std::string>& files,
    const rocksdb::IngestExternalFileOptions& options) {
  return IngestExternalFiles({{family, files, options}});
}

Status PackedDb::CheckForeignTables(
    const std::vector<rocksdb::IngestExternalFileArg>& args) const {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  for (const rocksdb::IngestExternalFileArg& arg : args) {
    if (arg.column_family == nullptr)
      return Status::InvalidArgument("a column family handle is null");
    for (const std::string& file : arg.external_files)
      KVRAID_RETURN_IF_ERROR(
          CheckForeignTable(GetOptions(arg.column_family), file));
  }
  return Status::OK();
}

Status PackedDb::IngestExternalFiles(
    const std::vector<rocksdb::IngestExternalFileArg>& args) {
  KVRAID_RETURN_IF_ERROR(CheckForeignTables(args));
  return Ingestion(*mapping_).Run(args);
}

Status PackedDb::CreateColumnFamilyWithImport(
    const rocksdb::ColumnFamilyOptions& options, const std::string& name,
    const rocksdb::ImportColumnFamilyOptions& import,
    const rocksdb::ExportImportFilesMetaData& metadata,
    ColumnFamilyHandle** handle) {
  return Import(options, {&metadata}, handle,
                [&](const rocksdb::ColumnFamilyOptions& adapted) {
                  return db_->CreateColumnFamilyWithImport(
                      adapted, name, import, metadata, handle);
                });
}

Status PackedDb::Import(
    const rocksdb::ColumnFamilyOptions& options,
    const std::vector<const rocksdb::ExportImportFilesMetaData*>& metadata,
    ColumnFamilyHandle** handle,
    const std::function<Status(const rocksdb::ColumnFamilyOptions&)>& create) {
  for (const rocksdb::ExportImportFilesMetaData* exported : metadata) {
    for (const rocksdb::LiveFileMetaData& file : exported->files)
      KVRAID_RETURN_IF_ERROR(
          CheckForeignTable(options, file.db_path + "/" + file.name));
  }
  rocksdb::ColumnFamilyOptions adapted = options;
  KVRAID_RETURN_IF_ERROR(Adapt(&adapted));
  KVRAID_RETURN_IF_ERROR(mapping_->AwaitRoom(kBytesPerFamily));
  KVRAID_RETURN_IF_ERROR(create(adapted));
  mapping_->tree().families().Update(*db_, *handle);
  return Status::OK();
}

Status PackedDb::ChangeTables(const std::function<Status()>& change) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  Tree& tree = mapping_->tree();
  return tree.ChangeWholesale(tree.families().AllIds(), change);
}

Status PackedDb::DisableFileDeletions() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  KVRAID_RETURN_IF_ERROR(db_->DisableFileDeletions());
  copy_parts_->Hold();
  return Status::OK();
}

Status PackedDb::GetLiveFiles(std::vector<std::string>& names,
                              uint64_t* manifest_size, bool flush) {
  KVRAID_RETURN_IF_ERROR(CheckCanCopy(*mapping_));
  std::vector<CopyParts::Part> parts;
  // A flush may wait for the collector, so it comes before the listing that
  // counts.
  if (flush)
    KVRAID_RETURN_IF_ERROR(db_->GetLiveFiles(names, manifest_size, flush));
  const auto list_tree = [&](uint64_t /*first_wal*/,
                             CopyParts::Listed* listed) {
    KVRAID_RETURN_IF_ERROR(
        db_->GetLiveFiles(names, manifest_size, /*flush_memtable=*/false));
    for (const std::string& name : names) {
      if (name.starts_with("/MANIFEST-"))
        *listed = {name.substr(1), *manifest_size};
    }
    return Status::OK();
  };
  KVRAID_RETURN_IF_ERROR(copy_parts_->List(list_tree, &parts));
  for (const CopyParts::Part& part : parts) names.push_back("/" + part.name);
  return Status::OK();
}

Status PackedDb::GetSortedWalFiles(rocksdb::VectorLogPtr& wals) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  KVRAID_RETURN_IF_ERROR(copy_parts_->Extend([&](WalSizes* sizes) {
    KVRAID_RETURN_IF_ERROR(db_->GetSortedWalFiles(wals));
    *sizes = SizesOf(wals);
    return Status::OK();
  }));
  std::erase_if(wals, [this](const auto& wal) {
    return copy_parts_->Carries(wal->PathName().substr(1));
  });
  return Status::OK();
}

Status PackedDb::GetCurrentWalFile(std::unique_ptr<rocksdb::LogFile>* wal) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return copy_parts_->Extend([&](WalSizes* sizes) {
    KVRAID_RETURN_IF_ERROR(db_->GetCurrentWalFile(wal));
    *sizes = SizesOf({wal, 1});
    return Status::OK();
  });
}

Status PackedDb::GetLiveFilesStorageInfo(
    const rocksdb::LiveFilesStorageInfoOptions& options,
    std::vector<rocksdb::LiveFileStorageInfo>* files) {
  KVRAID_RETURN_IF_ERROR(CheckCanCopy(*mapping_));
  std::vector<CopyParts::Part> parts;
  // A flush may wait for the collector, so it comes before the listing that
  // counts.
  rocksdb::LiveFilesStorageInfoOptions unflushed = options;
  unflushed.wal_size_for_flush = UINT64_MAX;
  const bool may_flush = options.wal_size_for_flush != UINT64_MAX;
  if (may_flush)
    KVRAID_RETURN_IF_ERROR(db_->GetLiveFilesStorageInfo(options, files));
  const auto list_tree = [&](uint64_t first_wal, CopyParts::Listed* listed) {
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
  KVRAID_RETURN_IF_ERROR(copy_parts_->List(list_tree, &parts));
  std::erase_if(*files, [this](const rocksdb::LiveFileStorageInfo& file) {
    return copy_parts_->Carries(file.relative_filename);
  });
  const auto current = std::ranges::find(
      *files, rocksdb::kCurrentFile, &rocksdb::LiveFileStorageInfo::file_type);
  if (current == files->end())
    return Status::Corruption("RocksDB listed no CURRENT file");
  current->replacement_contents = GuardCurrent(current->replacement_contents);
  current->size = current->replacement_contents.size();

  const std::string directory = current->directory;
  for (const CopyParts::Part& part : parts)
    files->push_back(DescribePart(directory, part, options));
  return Status::OK();
}

Status PackedDb::VerifyChecksum(const ReadOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  KVRAID_RETURN_IF_ERROR(db_->VerifyChecksum(options));
  return mapping_->VerifyValues();
}

Status PackedDb::GetApproximateSizes(
    const rocksdb::SizeApproximationOptions& options,
    ColumnFamilyHandle* family, const rocksdb::Range* ranges, int count,
    uint64_t* sizes) {
  KVRAID_RETURN_IF_ERROR(
      db_->GetApproximateSizes(options, family, ranges, count, sizes));
  for (int i = 0; i < count; ++i) {
    uint64_t entries = 0;
    uint64_t in_memory = 0;
    if (options.include_memtables) {
      db_->GetApproximateMemTableStats(family, ranges[i], &entries, &in_memory);
      in_memory = std::min(in_memory, sizes[i]);
    }
    const uint64_t in_files = sizes[i] - in_memory;
    sizes[i] = in_files +
               (options.include_files
                    ? SeparatedBytesIn(*db_, family, ranges[i], in_files)
                    : 0) +
               Scaled(in_memory, RatioInMemtables(*mapping_, family));
  }
  return Status::OK();
}

void PackedDb::GetApproximateMemTableStats(ColumnFamilyHandle* family,
                                           const rocksdb::Range& range,
                                           uint64_t* count, uint64_t* size) {
  db_->GetApproximateMemTableStats(family, range, count, size);
  *size = Scaled(*size, RatioInMemtables(*mapping_, family));
}

bool PackedDb::GetProperty(ColumnFamilyHandle* family, const Slice& name,
                           std::string* value) {
  if (name == kStatsProperty) {
    value->clear();
    for (const auto& [property, number] : ArrayProperties(*mapping_)) {
      *value += property + ": " + std::to_string(number) + "\n";
    }
    return !value->empty();
  }
  if (!name.starts_with(kPropertyPrefix) && !CountsData(name)) {
    return db_->GetProperty(family, name, value);
  }
  uint64_t number = 0;
  if (!GetIntProperty(family, name, &number)) return false;
  *value = std::to_string(number);
  return true;
}

bool PackedDb::GetMapProperty(ColumnFamilyHandle* family, const Slice& name,
                              std::map<std::string, std::string>* value) {
  if (name != kStatsProperty) return db_->GetMapProperty(family, name, value);
  value->clear();
  for (const auto& [property, number] : ArrayProperties(*mapping_)) {
    (*value)[property] = std::to_string(number);
  }
  return !value->empty();
}

bool PackedDb::GetIntProperty(ColumnFamilyHandle* family, const Slice& name,
                              uint64_t* value) {
  if (name.starts_with(kPropertyPrefix)) {
    const auto found = ArrayProperties(*mapping_).extract(name.ToString());
    if (found) *value = found.mapped();
    return !found.empty();
  }
  if (!db_->GetIntProperty(family, name, value)) return false;
  if (CountsData(name)) *value = Scaled(*value, SeparatedRatio(*db_, family));
  return true;
}

bool PackedDb::GetAggregatedIntProperty(const Slice& name, uint64_t* value) {
  if (name.starts_with(kPropertyPrefix)) return GetIntProperty(name, value);
  if (!CountsData(name)) return db_->GetAggregatedIntProperty(name, value);
  *value = 0;
  for (const auto& family : mapping_->tree().families().All()) {
    uint64_t bytes = 0;
    if (!GetIntProperty(family->handle.get(), name, &bytes)) return false;
    *value += bytes;
  }
  return true;
}

}  // namespace kvraid
