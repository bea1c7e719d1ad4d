#include "plugin/db/family_methods.h"

#include "plugin/db/option_rules.h"
#include "plugin/db/tree_options.h"

namespace kvraid {

rocksdb::Options FamilyMethods::GetOptions(ColumnFamilyHandle* family) const {
  rocksdb::Options options = db_->GetOptions(family);
  Mapping::Restore(&options);
  RestoreUserOptions(&options);
  return options;
}

rocksdb::DBOptions FamilyMethods::GetDBOptions() const {
  rocksdb::DBOptions options = db_->GetDBOptions();
  RestoreUserOptions(&options);
  return options;
}

void FamilyMethods::RestoreUserOptions(rocksdb::DBOptions* options) const {
  options->env = user_env_;
  options->statistics = mapping_->counters().statistics();
  options->listeners = user_listeners_;
}

Status FamilyMethods::SetOptions(ColumnFamilyHandle* family,
                                 const Settings& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  KVRAID_RETURN_IF_ERROR(db_->SetOptions(family, AdaptFamilySettings(options)));
  mapping_->tree().families().Update(*db_, family);
  return Status::OK();
}

Status FamilyMethods::CreateColumnFamily(
    const rocksdb::ColumnFamilyOptions& options, const std::string& name,
    ColumnFamilyHandle** handle) {
  *handle = nullptr;
  rocksdb::ColumnFamilyOptions adapted = options;
  KVRAID_RETURN_IF_ERROR(AdaptFamilyOptions(*mapping_, &adapted));
  KVRAID_RETURN_IF_ERROR(mapping_->AwaitRoom(kBytesPerFamily));
  Status status = db_->CreateColumnFamily(adapted, name, handle);
  if (*handle != nullptr) mapping_->tree().families().Update(*db_, *handle);
  return status;
}

Status FamilyMethods::CreateColumnFamilies(
    const rocksdb::ColumnFamilyOptions& options,
    const std::vector<std::string>& names, Handles* handles) {
  Descriptors families;
  for (const std::string& name : names) families.emplace_back(name, options);
  return CreateColumnFamilies(families, handles);
}

Status FamilyMethods::CreateColumnFamilies(const Descriptors& families,
                                           Handles* handles) {
  handles->clear();
  Descriptors adapted = families;
  for (rocksdb::ColumnFamilyDescriptor& family : adapted) {
    KVRAID_RETURN_IF_ERROR(AdaptFamilyOptions(*mapping_, &family.options));
  }
  KVRAID_RETURN_IF_ERROR(
      mapping_->AwaitRoom(families.size() * kBytesPerFamily));
  Status status = db_->CreateColumnFamilies(adapted, handles);
  for (ColumnFamilyHandle* handle : *handles) {
    mapping_->tree().families().Update(*db_, handle);
  }
  return status;
}

Status FamilyMethods::DropColumnFamilies(const Handles& families) {
  for (ColumnFamilyHandle* family : families) {
    KVRAID_RETURN_IF_ERROR(DropColumnFamily(family));
  }
  return Status::OK();
}

#if KVRAID_ROCKSDB_SINCE(11, 0)
Status FamilyMethods::SetOptions(
    const std::unordered_map<ColumnFamilyHandle*, Settings>& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  auto adapted = options;
  for (auto& [family, settings] : adapted)
    settings = AdaptFamilySettings(settings);
  KVRAID_RETURN_IF_ERROR(db_->SetOptions(adapted));
  for (const auto& [family, settings] : adapted)
    mapping_->tree().families().Update(*db_, family);
  return Status::OK();
}
#endif

}  // namespace kvraid
