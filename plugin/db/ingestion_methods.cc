#include "plugin/db/ingestion_methods.h"

#include <rocksdb/merge_operator.h>
#include <rocksdb/sst_file_reader.h>

#include "mapping/encoding/location_scan.h"
#include "mapping/ingest/ingestion.h"
#include "plugin/db/option_rules.h"
#include "plugin/db/tree_options.h"

namespace kvraid {
namespace {

// Yields an operand that looks encoded, if there is one, so that an iterator
// over a foreign table shows it.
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

}  // namespace

Status IngestionMethods::IngestExternalFiles(
    const std::vector<rocksdb::IngestExternalFileArg>& args) {
  KVRAID_RETURN_IF_ERROR(CheckForeignTables(args));
  return Ingestion(*mapping_).Run(args);
}

Status IngestionMethods::CreateColumnFamilyWithImport(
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

Status IngestionMethods::CheckForeignTable(
    const rocksdb::ColumnFamilyOptions& options,
    const std::string& path) const {
  rocksdb::Options reading(GetDBOptions(), options);
  reading.merge_operator = std::make_shared<EncodedOperandFinder>();
  rocksdb::SstFileReader table(reading);
  KVRAID_RETURN_IF_ERROR(table.Open(path));

  const std::unique_ptr<rocksdb::Iterator> entries(
      table.NewIterator(ScanOptions()));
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

Status IngestionMethods::CheckForeignTables(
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

Status IngestionMethods::Import(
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
  KVRAID_RETURN_IF_ERROR(AdaptFamilyOptions(*mapping_, &adapted));
  KVRAID_RETURN_IF_ERROR(mapping_->AwaitRoom(kBytesPerFamily));
  KVRAID_RETURN_IF_ERROR(create(adapted));
  mapping_->tree().families().Update(*db_, *handle);
  return Status::OK();
}

#if KVRAID_ROCKSDB_SINCE(8, 4)
Status IngestionMethods::CreateColumnFamilyWithImport(
    const rocksdb::ColumnFamilyOptions& options, const std::string& name,
    const rocksdb::ImportColumnFamilyOptions& import,
    const std::vector<const rocksdb::ExportImportFilesMetaData*>& metadata,
    ColumnFamilyHandle** handle) {
  return Import(options, metadata, handle,
                [&](const rocksdb::ColumnFamilyOptions& adapted) {
                  return db_->CreateColumnFamilyWithImport(
                      adapted, name, import, metadata, handle);
                });
}
#endif

#if KVRAID_ROCKSDB_SINCE(11, 8)
Status IngestionMethods::PrepareFileIngestion(
    const std::vector<rocksdb::IngestExternalFileArg>& args,
    std::unique_ptr<rocksdb::FileIngestionHandle>* handle) {
  KVRAID_RETURN_IF_ERROR(CheckForeignTables(args));
  return db_->PrepareFileIngestion(args, handle);
}

Status IngestionMethods::CommitFileIngestionHandles(
    std::vector<std::unique_ptr<rocksdb::FileIngestionHandle>> handles) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  return mapping_->ChangeTables(
      [&] { return db_->CommitFileIngestionHandles(std::move(handles)); });
}
#endif

}  // namespace kvraid
