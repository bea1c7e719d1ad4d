#include "plugin/admin/offline_db.h"

#include <rocksdb/convenience.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/utilities/options_util.h>

#include <algorithm>

#include "plugin/db/packed_db.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

class AbsentMergeOperator : public rocksdb::MergeOperator {
 public:
  const char* Name() const override { return "AbsentMergeOperator"; }
  bool FullMergeV2(const MergeOperationInput& /*in*/,
                   MergeOperationOutput* /*out*/) const override {
    return false;
  }
};

}  // namespace

std::shared_ptr<rocksdb::MergeOperator> NewAbsentMergeOperator() {
  return std::make_shared<AbsentMergeOperator>();
}

SavedOptions::SavedOptions(const std::string& path) {
  rocksdb::ConfigOptions config;
  config.env = MountedEnv();
  config.ignore_unknown_options = true;
  config.ignore_unsupported_options = true;
  std::string name;
  std::shared_ptr<rocksdb::Cache> cache = rocksdb::NewLRUCache(32 << 20);
  Status status = rocksdb::GetLatestOptionsFileName(path, config.env, &name);

  if (status.ok()) {
    status = rocksdb::LoadOptionsFromFile(config, path + "/" + name, &options,
                                          &families, &cache);
  }
  // An OPTIONS file that is there but cannot be read is an error. With the
  // defaults in its place, such as for `wal_dir`, an open could show a
  // different database.
  const Status loaded =
      status.IsIOError() && !status.IsPathNotFound() ? status : Status::OK();
  if (!status.ok()) {
    options = {};
    families.clear();
  }
  options.env = config.env;
  options.create_if_missing = false;
  options.error_if_exists = false;

  // The MANIFEST decides which column families there are.
  std::vector<std::string> names;
  status = rocksdb::DB::ListColumnFamilies(options, path, &names);
  load_status = loaded.ok() ? status : loaded;
  if (status.ok()) {
    std::vector<rocksdb::ColumnFamilyDescriptor> listed;
    listed.reserve(names.size());
    for (const std::string& family : names)
      listed.emplace_back(family, OptionsOf(family));
    families = std::move(listed);
  }
  if (families.empty()) families.emplace_back();

  for (rocksdb::ColumnFamilyDescriptor& family : families) {
    family.options.compaction_filter = nullptr;
    family.options.compaction_filter_factory = nullptr;
  }
}

rocksdb::ColumnFamilyOptions SavedOptions::OptionsOf(
    const std::string& family) const {
  const auto found = std::ranges::find(families, family,
                                       &rocksdb::ColumnFamilyDescriptor::name);
  return found != families.end() ? found->options
                                 : rocksdb::ColumnFamilyOptions();
}

Status OfflineDb::Open(const std::string& path, const SavedOptions& saved,
                       const OpenRequest& request,
                       std::unique_ptr<OfflineDb>* opened) {
  if (!request.repairing && !saved.load_status.IsPathNotFound())
    KVRAID_RETURN_IF_ERROR(saved.load_status);
  std::vector<rocksdb::ColumnFamilyDescriptor> families = saved.families;
  for (rocksdb::ColumnFamilyDescriptor& family : families) {
    if (request.read_only && !family.options.merge_operator) {
      family.options.merge_operator = NewAbsentMergeOperator();
    }
  }
  auto offline = std::make_unique<OfflineDb>();
  rocksdb::DB* db = nullptr;
  KVRAID_RETURN_IF_ERROR(OpenDatabase(request, saved.options, path, families,
                                      &offline->handles_, &db));
  offline->db_.reset(db);
  *opened = std::move(offline);
  return Status::OK();
}

Status OfflineDb::OpenForReading(const std::string& path,
                                 std::unique_ptr<OfflineDb>* opened) {
  return Open(path, SavedOptions(path), {.read_only = true}, opened);
}

Status OfflineDb::Close() {
  for (rocksdb::ColumnFamilyHandle* handle : std::exchange(handles_, {}))
    delete handle;
  const std::unique_ptr<rocksdb::DB> db = std::move(db_);
  return db ? db->Close() : Status::OK();
}

Mapping* OfflineDb::mapping() {
  PackedDb* packed = PackedDb::Under(db_.get());
  return packed != nullptr ? &packed->mapping() : nullptr;
}

}  // namespace kvraid
