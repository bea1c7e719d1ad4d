// The methods of rocksdb::DB that take in table files made elsewhere. Each
// reads the tables first, and refuses one with a value that the tree would
// mistake for a location.

#ifndef KVRAID_PLUGIN_DB_INGESTION_METHODS_H_
#define KVRAID_PLUGIN_DB_INGESTION_METHODS_H_

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "plugin/db/packed_db_base.h"

namespace kvraid {

class IngestionMethods : public virtual PackedDbBase {
 public:
  using DB::IngestExternalFile;
  Status IngestExternalFile(
      ColumnFamilyHandle* family, const std::vector<std::string>& files,
      const rocksdb::IngestExternalFileOptions& options) override {
    return IngestExternalFiles({{family, files, options}});
  }
  Status IngestExternalFiles(
      const std::vector<rocksdb::IngestExternalFileArg>& args) override;
  Status CreateColumnFamilyWithImport(
      const rocksdb::ColumnFamilyOptions& options, const std::string& name,
      const rocksdb::ImportColumnFamilyOptions& import,
      const rocksdb::ExportImportFilesMetaData& metadata,
      ColumnFamilyHandle** handle) override;

#if KVRAID_ROCKSDB_SINCE(8, 4)
  Status CreateColumnFamilyWithImport(
      const rocksdb::ColumnFamilyOptions& options, const std::string& name,
      const rocksdb::ImportColumnFamilyOptions& import,
      const std::vector<const rocksdb::ExportImportFilesMetaData*>& metadata,
      ColumnFamilyHandle** handle) override;
#endif
#if KVRAID_ROCKSDB_SINCE(11, 8)
  using DB::PrepareFileIngestion;
  Status PrepareFileIngestion(
      const std::vector<rocksdb::IngestExternalFileArg>& args,
      std::unique_ptr<rocksdb::FileIngestionHandle>* handle) override;
  Status CommitFileIngestionHandles(
      std::vector<std::unique_ptr<rocksdb::FileIngestionHandle>> handles)
      override;
#endif

 private:
  // Refuses a table file with a value that would be taken for a location.
  Status CheckForeignTable(const rocksdb::ColumnFamilyOptions& options,
                           const std::string& path) const;
  Status CheckForeignTables(
      const std::vector<rocksdb::IngestExternalFileArg>& args) const;
  // Checks the tables in `metadata`, and calls `create` with the adapted
  // `options` to make a column family of them. `create` must set `handle`.
  Status Import(
      const rocksdb::ColumnFamilyOptions& options,
      const std::vector<const rocksdb::ExportImportFilesMetaData*>& metadata,
      ColumnFamilyHandle** handle,
      const std::function<Status(const rocksdb::ColumnFamilyOptions&)>& create);
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_INGESTION_METHODS_H_
