// The methods of rocksdb::DB that create and drop column families, and that get
// and set options. The tree is given adapted options, and the application gets
// back its own.

#ifndef KVRAID_PLUGIN_DB_FAMILY_METHODS_H_
#define KVRAID_PLUGIN_DB_FAMILY_METHODS_H_

#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "plugin/db/packed_db_base.h"

namespace kvraid {

class FamilyMethods : public virtual PackedDbBase {
 public:
  using DB::GetOptions;
  using DB::SetOptions;
  rocksdb::Env* GetEnv() const override { return user_env_; }
  rocksdb::FileSystem* GetFileSystem() const override {
    return &mapping_->files();
  }
  Status SetDBOptions(const Settings& options) override {
    KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
    return db_->SetDBOptions(options);
  }
  rocksdb::Options GetOptions(ColumnFamilyHandle* family) const override;
  rocksdb::DBOptions GetDBOptions() const override;
  Status SetOptions(ColumnFamilyHandle* family,
                    const Settings& options) override;
  Status CreateColumnFamily(const rocksdb::ColumnFamilyOptions& options,
                            const std::string& name,
                            ColumnFamilyHandle** handle) override;
  Status CreateColumnFamilies(const rocksdb::ColumnFamilyOptions& options,
                              const std::vector<std::string>& names,
                              Handles* handles) override;
  Status CreateColumnFamilies(const Descriptors& families,
                              Handles* handles) override;
  Status DropColumnFamily(ColumnFamilyHandle* family) override {
    return mapping_->DropFamily(family);
  }
  Status DropColumnFamilies(const Handles& families) override;

#if KVRAID_ROCKSDB_SINCE(11, 0)
  Status SetOptions(const std::unordered_map<ColumnFamilyHandle*, Settings>&
                        options) override;
#endif

 protected:
  // `options` are the application's, before they are adapted for the tree.
  explicit FamilyMethods(const rocksdb::DBOptions& options)
      : user_env_(options.env), user_listeners_(options.listeners) {}

 private:
  void RestoreUserOptions(rocksdb::DBOptions* options) const;

  rocksdb::Env* const user_env_;
  const std::vector<std::shared_ptr<rocksdb::EventListener>> user_listeners_;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_FAMILY_METHODS_H_
