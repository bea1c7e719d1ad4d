#include "plugin/db/packed_db.h"

#include <rocksdb/file_system.h>
#include <rocksdb/table.h>

#include <map>

#include "devices/base/fork_safe_global.h"
#include "mapping/callbacks/merge_operator.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/packed_env.h"
#include "mapping/fs/replay_watch.h"
#include "plugin/db/failed_open.h"
#include "plugin/db/listeners.h"
#include "plugin/db/properties.h"
#include "plugin/db/tree_options.h"
#include "plugin/env/follower.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

// Every PackedDb in the process, by its tree. GetRootDB() leads from any
// wrapper to the tree, so Under() needs no RTTI.
using ByTree = ForkSafeGlobal<std::map<const rocksdb::DB*, PackedDb*>>;

// Returns the block cache of the first column family that has one, or null.
std::shared_ptr<rocksdb::Cache> BlockCacheOf(
    const PackedDb::Descriptors& families) {
  for (const rocksdb::ColumnFamilyDescriptor& family : families) {
    const auto* table = family.options.table_factory
                            ->GetOptions<rocksdb::BlockBasedTableOptions>();
    if (table != nullptr && table->block_cache) return table->block_cache;
  }
  return nullptr;
}

}  // namespace

Status PackedDb::Open(const rocksdb::DBOptions& options,
                      const std::string& name, const Descriptors& families,
                      const ResolvedPath& resolved,
                      std::shared_ptr<RemoteStore> remote,
                      Values::Access access, const TreeOpener& open_tree,
                      Handles* handles, DB** db) {
  const std::shared_ptr<rocksdb::FileSystem>& files =
      options.env->GetFileSystem();
  const std::string wal_directory = WalDirectoryOf(options, name);
  ResolvedPath resolved_wal_directory;
  if (resolved.on_array())
    KVRAID_RETURN_IF_ERROR(
        Mounts().Resolve(wal_directory, &resolved_wal_directory));
  std::unique_ptr<Values> values;
  KVRAID_RETURN_IF_ERROR(
      Values::Open(*files, name, resolved, resolved_wal_directory.path, access,
                   BlockCacheOf(families), std::move(remote), &values));
  CarriedWals carried;
  KVRAID_RETURN_IF_ERROR(
      access == Values::Access::kReadOnly
          ? FindCarriedWals(*files, name, wal_directory, &carried)
          : RestoreCarriedWals(*files, name, wal_directory));
  std::unique_ptr<PackedDb> packed(new PackedDb(options));
  KVRAID_RETURN_IF_ERROR(
      NewPackedEnv(options.env, name, &packed->env_, carried));
  packed->owned_mapping_ = std::make_unique<Mapping>(
      std::move(values), options, name, access == Values::Access::kReadOnly);
  packed->mapping_ = packed->owned_mapping_.get();
  packed->value_files_.emplace(*packed->mapping_, carried);
  KVRAID_RETURN_IF_ERROR(SaveTablePaths(*packed->mapping_, options.db_paths));
  Descriptors adapted = families;
  for (rocksdb::ColumnFamilyDescriptor& family : adapted) {
    KVRAID_RETURN_IF_ERROR(
        AdaptFamilyOptions(*packed->mapping_, &family.options));
  }

  DB* tree = nullptr;
  const auto discard = [&] {
    if (tree != nullptr)
      DiscardOpened(std::exchange(*handles, {}), std::exchange(tree, nullptr));
  };
  const auto open = [&] {
    discard();
    return open_tree(packed->TreeOptions(options), adapted, handles, &tree);
  };
  if (Status status = access == Values::Access::kReadOnly && resolved.on_array()
                          ? ReadWhileWalsStay(*files, wal_directory, open)
                          : open();
      !status.ok()) {
    discard();
    packed->db_ = nullptr;  // The tree has been deleted.
    return ExplainFailedMerge(status);
  }
  packed->opened_.reset(tree);
  packed->Attach(tree = tree->GetRootDB());
  for (ColumnFamilyHandle* handle : *handles) {
    packed->mapping_->tree().families().Update(*tree, handle);
  }
  if (resolved.on_array() &&
      (options.info_log || !options.db_log_dir.empty())) {
    packed->own_log_ = tree->GetDBOptions().info_log;
  }
  if (packed->own_log_)
    packed->events_.emplace(resolved.mount->event_relay(), *packed->own_log_);
  if (Status status = packed->mapping_->Start(); !status.ok()) {
    DiscardOpened(std::exchange(*handles, {}), packed.release());
    return status;
  }
  *db = packed.release();
  return Status::OK();
}

PackedDb* PackedDb::Under(DB* db) {
  if (db == nullptr) return nullptr;
  DB* const tree = db->GetRootDB();
  const ByTree all;
  const auto found = all->find(tree);
  return found != all->end() ? found->second : nullptr;
}

rocksdb::DB* PackedDb::Attach(DB* tree) {
  std::call_once(attached_, [&] {
    db_ = tree;
    mapping_->tree().Attach(tree);
    ByTree()->insert_or_assign(tree, this);
  });
  return this;
}

rocksdb::DBOptions PackedDb::TreeOptions(rocksdb::DBOptions options) {
  options.env = env_.get();
  for (std::shared_ptr<rocksdb::EventListener>& listener : options.listeners) {
    listener =
        WrapListener(listener, [this](DB* tree) { return Attach(tree); });
  }
  return AdaptDbOptions(*mapping_, std::move(options));
}

void PackedDb::BeSecondary(std::shared_ptr<Follower> follower) {
  secondary_ = true;
  follower_ = std::move(follower);
  mapping_->Follow(follower_ ? follower_->remote_pin() : nullptr);
}

Status PackedDb::TryCatchUpWithPrimary() {
  // The tree refuses this unless it is a secondary instance.
  if (!secondary_) return db_->TryCatchUpWithPrimary();
  return mapping_->CatchUp([this](PinnedStates::Pin* remote_pin) {
    if (follower_) {
      KVRAID_RETURN_IF_ERROR(follower_->Advance());
      *remote_pin = follower_->remote_pin();
    }
    ReplayWatch::Begin();

    Status status = ReadWhileWalsStay(
        mapping_->files(),
        WalDirectoryOf(db_->GetDBOptions(), mapping_->database()),
        [this] { return db_->TryCatchUpWithPrimary(); });
    KVRAID_RETURN_IF_ERROR(ReplayWatch::End());
    if (follower_ && status.ok()) follower_->OnCaughtUp();
    return status;
  });
}

Status PackedDb::Close() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  // With unreleased snapshots the tree refuses to close, and stays open.
  uint64_t snapshots = 0;
  if (!closed_ && db_->GetIntProperty(Properties::kNumSnapshots, &snapshots) &&
      snapshots > 0) {
    return db_->Close();
  }
  const Status flushed = mapping_->FlushBeforeClosing();
  mapping_->Stop();
  LogCounters();
  closed_ = true;
  events_.reset();
  const Status status = db_->Close();
  value_files_->OnDeletionsEnabled(/*force=*/true);
  mapping_->OnClosed();
  const Status synced = mapping_->Sync();
  return !flushed.ok() ? flushed : !status.ok() ? status : synced;
}

PackedDb::~PackedDb() {
  std::erase_if(*ByTree(),
                [this](const auto& entry) { return entry.second == this; });
  if (mapping_ == nullptr) return;
  if (mapping_->owner().in_child()) {
    // In a forked child, closing is left to the parent. So these are leaked on
    // purpose.
    db_ = nullptr;
    new std::tuple(std::move(opened_), std::move(owned_mapping_),
                   std::move(env_), std::move(follower_));
    return;
  }
  if (db_ != nullptr) mapping_->FlushBeforeClosing().PermitUncheckedError();
  mapping_->Stop();
  LogCounters();
  events_.reset();

  // Close the tree while the other members still exist, since that calls
  // listeners and merge operators.
  opened_.reset();
  db_ = nullptr;
  value_files_->OnDeletionsEnabled(/*force=*/true);
  mapping_->OnClosed();
  if (Mount* mount = mapping_->mount()) Mounts().StopLingering(*mount);
}

void PackedDb::LogCounters() {
  if (closed_ || db_ == nullptr) return;
  const std::shared_ptr<rocksdb::Logger> log = db_->GetDBOptions().info_log;
  for (const auto& [name, number] : ArrayProperties(*mapping_)) {
    rocksdb::Info(log, "[kvraid] %s: %s", name.c_str(),
                  std::to_string(number).c_str());
  }
}

}  // namespace kvraid
