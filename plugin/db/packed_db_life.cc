#include <rocksdb/file_system.h>
#include <rocksdb/table.h>

#include <map>

#include "devices/base/fork_safe_global.h"
#include "mapping/callbacks/merge_operator.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"
#include "mapping/fs/replay_watch.h"
#include "plugin/db/failed_open.h"
#include "plugin/db/listeners.h"
#include "plugin/db/option_rules.h"
#include "plugin/db/packed_db.h"
#include "plugin/db/properties.h"
#include "plugin/env/follower.h"
#include "plugin/env/process.h"
#include "plugin/open/room_to_open.h"

namespace kvraid {
namespace {

// Every wrapper leads to the tree, and needs no RTTI for that.
using ByTree = Inherited<std::map<const rocksdb::DB*, PackedDb*>>;

// Keeps the mapping up with what only the tree knows of.
class TreeWatcher : public rocksdb::EventListener {
 public:
  explicit TreeWatcher(Mapping& mapping) : mapping_(mapping) {}

  void OnColumnFamilyHandleDeletionStarted(
      rocksdb::ColumnFamilyHandle* handle) override {
    mapping_.NoteHandleDestroyed(handle);
  }
  void OnFlushCompleted(rocksdb::DB* /*tree*/,
                        const rocksdb::FlushJobInfo& /*info*/) override {
    mapping_.NoteFlushed();
  }
  // It may have merged operands into a value, which is then dead.
  void OnCompactionCompleted(
      rocksdb::DB* /*tree*/,
      const rocksdb::CompactionJobInfo& /*info*/) override {
    ++mapping_.tree().changes();
  }

  // Without paranoid_checks RocksDB ignores a failed flush, never tries it
  // again, and leaves whoever waits for it waiting for ever.
  void OnBackgroundError(rocksdb::BackgroundErrorReason reason,
                         Status* error) override {
    using Reason = rocksdb::BackgroundErrorReason;
    if (error->subcode() == Status::kSpaceLimit) {
      // Garbage may be what has passed the quota, and RocksDB would stop for
      // good. SpaceQuota refuses the writes for as long as that is right.
      if (mapping_.values().packer() != nullptr) *error = Status::OK();
    } else if ((reason == Reason::kFlush || reason == Reason::kFlushNoWAL) &&
               error->severity() == Status::kNoError) {
      *error = Status(*error, error->IsNoSpace() ? Status::kHardError
                                                 : Status::kFatalError);
    }
  }
  // RocksDB decided that before the error became fatal.
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/,
                            Status error, bool* recover) override {
    if (error.severity() >= Status::kFatalError) *recover = false;
  }

 private:
  Mapping& mapping_;
};

std::shared_ptr<rocksdb::Cache> BlockCacheOf(
    const PackedDb::Descriptors& families) {
  for (const rocksdb::ColumnFamilyDescriptor& family : families) {
    const auto* table = family.options.table_factory
                            ->GetOptions<rocksdb::BlockBasedTableOptions>();
    if (table != nullptr && table->block_cache) return table->block_cache;
  }
  return nullptr;
}

// So that the collector finds them when the database is closed.
Status NoteTablePaths(Mapping& mapping,
                      const std::vector<rocksdb::DbPath>& paths) {
  if (mapping.values().packer() == nullptr) return Status::OK();
  for (const rocksdb::DbPath& path : paths) {
    Place place;
    KVRAID_RETURN_IF_ERROR(Mounts().Resolve(path.path, &place));
    KVRAID_RETURN_IF_ERROR(NoteTableDirectory(
        mapping.mount()->volume(), mapping.values().place().path, place.path));
  }
  return Status::OK();
}

}  // namespace

Status PackedDb::Open(const rocksdb::DBOptions& options,
                      const std::string& name, const Descriptors& families,
                      const Place& place, std::shared_ptr<RemoteStore> remote,
                      Values::Access access, const TreeOpener& open_tree,
                      Handles* handles, DB** db) {
  const std::shared_ptr<rocksdb::FileSystem>& files =
      options.env->GetFileSystem();
  const std::string wal_directory = WalDirectoryOf(options, name);
  Place wal_place;
  if (place.on_array())
    KVRAID_RETURN_IF_ERROR(Mounts().Resolve(wal_directory, &wal_place));
  std::unique_ptr<Values> values;
  KVRAID_RETURN_IF_ERROR(Values::Open(*files, name, place, wal_place.path,
                                      access, BlockCacheOf(families),
                                      std::move(remote), &values));
  CarriedWals carried;
  KVRAID_RETURN_IF_ERROR(
      access == Values::Access::kReadOnly
          ? FindCarriedWals(*files, name, wal_directory, &carried)
          : RestoreCarriedWals(*files, name, wal_directory));
  std::unique_ptr<PackedDb> packed(new PackedDb(options));
  KVRAID_RETURN_IF_ERROR(
      NewPackedEnv(options.env, name, &packed->env_, carried));
  packed->mapping_ = std::make_unique<Mapping>(
      std::move(values), options, name, access == Values::Access::kReadOnly);
  packed->copy_parts_.emplace(*packed->mapping_, carried);
  KVRAID_RETURN_IF_ERROR(NoteTablePaths(*packed->mapping_, options.db_paths));
  Descriptors adapted = families;
  for (rocksdb::ColumnFamilyDescriptor& family : adapted) {
    KVRAID_RETURN_IF_ERROR(packed->Adapt(&family.options));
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
  if (Status status = access == Values::Access::kReadOnly && place.on_array()
                          ? ReadWhileWalsStay(*files, wal_directory, open)
                          : open();
      !status.ok()) {
    discard();
    packed->db_ = nullptr;  // RocksDB has deleted it.
    return ExplainFailedMerge(status);
  }
  packed->opened_.reset(tree);
  packed->Attach(tree = tree->GetRootDB());
  for (ColumnFamilyHandle* handle : *handles) {
    packed->mapping_->tree().families().Update(*tree, handle);
  }
  if (place.on_array() && (options.info_log || !options.db_log_dir.empty())) {
    packed->own_log_ = tree->GetDBOptions().info_log;
  }
  if (packed->own_log_)
    packed->events_.emplace(place.mount->event_relay(), *packed->own_log_);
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

rocksdb::DBOptions PackedDb::TreeOptions(const rocksdb::DBOptions& options) {
  rocksdb::DBOptions adapted = options;
  adapted.env = env_.get();
  adapted.statistics = mapping_->counters().ForTree();
  // A census reads WALs by itself, and locations hardly compress.
  adapted.wal_compression = rocksdb::kNoCompression;
  // An entry takes a microsecond to insert, which is less than it takes to wake
  // its writer for that. And a writer that spins keeps a core from the devices.
  adapted.allow_concurrent_memtable_write = false;
  adapted.enable_write_thread_adaptive_yield = false;
  for (std::shared_ptr<rocksdb::EventListener>& listener : adapted.listeners) {
    listener =
        WrapListener(listener, [this](DB* tree) { return Attach(tree); });
  }
  adapted.listeners.push_back(mapping_->merged().NewListener());
  adapted.listeners.push_back(std::make_shared<TreeWatcher>(*mapping_));
  if (Mount* mount = mapping_->mount()) {
    FitToArray(mount->array().DataCapacity(), &adapted);
  } else {
    // Off the array no copy could carry a WAL that its tables depend on.
    adapted.avoid_flush_during_recovery = false;
  }
  return adapted;
}

Status PackedDb::Adapt(rocksdb::ColumnFamilyOptions* options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  const std::string obstacle = WhyNotPacked(*options, mapping_->database());
  if (!obstacle.empty()) return NeedsFilesMode(obstacle);
  KVRAID_RETURN_IF_ERROR(NoteTablePaths(*mapping_, options->cf_paths));
  mapping_->Adapt(options);
  if (Mount* mount = mapping_->mount())
    FitToArray(mount->array().DataCapacity(), options);
  return Status::OK();
}

void PackedDb::LogCounters() {
  if (closed_ || db_ == nullptr) return;
  const std::shared_ptr<rocksdb::Logger> log = db_->GetDBOptions().info_log;
  for (const auto& [name, number] : ArrayProperties(*mapping_)) {
    rocksdb::Info(log, "[kvraid] %s: %s", name.c_str(),
                  std::to_string(number).c_str());
  }
}

PackedDb::~PackedDb() {
  std::erase_if(*ByTree(),
                [this](const auto& entry) { return entry.second == this; });
  if (!mapping_) return;
  if (mapping_->owner().in_child()) {
    // Closing is the parent's business, so all of it is left as it is.
    db_ = nullptr;
    new std::tuple(std::move(opened_), std::move(mapping_), std::move(env_),
                   std::move(follower_));
    return;
  }
  if (db_ != nullptr) mapping_->FlushBeforeClosing().PermitUncheckedError();
  mapping_->Stop();
  LogCounters();
  events_.reset();

  // Here, since closing the tree calls listeners and merge operators.
  opened_.reset();
  db_ = nullptr;
  copy_parts_->Release(/*force=*/true);
  mapping_->NoteClosed();
  if (Mount* mount = mapping_->mount()) Mounts().StopLingering(*mount);
}

Status PackedDb::Close() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  uint64_t snapshots = 0;
  if (!closed_ && db_->GetIntProperty(Properties::kNumSnapshots, &snapshots) &&
      snapshots > 0) {
    return db_->Close();  // It refuses, and stays open.
  }
  const Status flushed = mapping_->FlushBeforeClosing();
  mapping_->Stop();
  LogCounters();
  closed_ = true;
  events_.reset();
  const Status status = db_->Close();
  copy_parts_->Release(/*force=*/true);
  mapping_->NoteClosed();
  const Status synced = mapping_->Sync();
  return !flushed.ok() ? flushed : !status.ok() ? status : synced;
}

void PackedDb::BeSecondary(std::shared_ptr<Follower> follower) {
  secondary_ = true;
  follower_ = std::move(follower);
  mapping_->Follow(follower_ ? follower_->basis() : nullptr);
}

Status PackedDb::TryCatchUpWithPrimary() {
  if (!secondary_) return db_->TryCatchUpWithPrimary();  // Refused.
  return mapping_->CatchUp([this](Views::Pin* basis) {
    if (follower_) {
      KVRAID_RETURN_IF_ERROR(follower_->Advance());
      *basis = follower_->basis();
    }
    ReplayWatch::Begin();
    const std::string wals = db_->GetDBOptions().wal_dir;
    Status status = ReadWhileWalsStay(
        mapping_->files(), wals.empty() ? mapping_->database() : wals,
        [this] { return db_->TryCatchUpWithPrimary(); });
    KVRAID_RETURN_IF_ERROR(ReplayWatch::End());
    if (follower_ && status.ok()) follower_->NoteCaughtUp();
    return status;
  });
}

Status PackedDb::Resume() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->Resume();
}

Status PackedDb::SyncWAL() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->SyncWAL();
}

Status PackedDb::FlushWAL(bool sync) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->FlushWAL(sync);
}

Status PackedDb::LockWAL() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->LockWAL();
}

Status PackedDb::EnableAutoCompaction(const Handles& families) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  Status status = db_->EnableAutoCompaction(families);
  for (ColumnFamilyHandle* family : families)
    mapping_->tree().families().Update(*db_, family);
  return status;
}

Status PackedDb::PauseBackgroundWork() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  mapping_->NotePause();
  Status status = db_->PauseBackgroundWork();
  if (!status.ok()) mapping_->NoteContinue();
  return status;
}

Status PackedDb::ContinueBackgroundWork() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  KVRAID_RETURN_IF_ERROR(db_->ContinueBackgroundWork());
  mapping_->NoteContinue();
  return Status::OK();
}

Status PackedDb::Flush(const rocksdb::FlushOptions& options,
                       ColumnFamilyHandle* family) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  KVRAID_RETURN_IF_ERROR(db_->Flush(options, family));
  return options.wait ? mapping_->Sync() : Status::OK();
}

Status PackedDb::Flush(const rocksdb::FlushOptions& options,
                       const Handles& families) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  KVRAID_RETURN_IF_ERROR(db_->Flush(options, families));
  return options.wait ? mapping_->Sync() : Status::OK();
}

Status PackedDb::CompactRange(const rocksdb::CompactRangeOptions& options,
                              ColumnFamilyHandle* family, const Slice* begin,
                              const Slice* end) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());

  return db_->CompactRange(options, family, begin, end);
}

Status PackedDb::CompactFiles(const rocksdb::CompactionOptions& options,
                              ColumnFamilyHandle* family,
                              const std::vector<std::string>& inputs, int level,
                              int path_id, std::vector<std::string>* outputs,
                              rocksdb::CompactionJobInfo* info) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  Status status = mapping_->merged().CompactFiles([&] {
    return db_->CompactFiles(options, family, inputs, level, path_id, outputs,
                             info);
  });
  ++mapping_->tree().changes();  // No listener hears of its end.
  return status;
}

rocksdb::Options PackedDb::GetOptions(ColumnFamilyHandle* family) const {
  rocksdb::Options options = db_->GetOptions(family);
  Mapping::Restore(&options);
  RestoreUsers(&options);
  return options;
}

rocksdb::DBOptions PackedDb::GetDBOptions() const {
  rocksdb::DBOptions options = db_->GetDBOptions();
  RestoreUsers(&options);
  return options;
}

void PackedDb::RestoreUsers(rocksdb::DBOptions* options) const {
  options->env = user_env_;
  options->statistics = mapping_->counters().statistics();
  options->listeners = user_listeners_;
}

PackedDb::Settings PackedDb::AdaptSettings(Settings settings) {
  // See Mapping::Adapt().
  for (const char* name :
       {"max_successive_merges", "experimental_mempurge_threshold"}) {
    if (settings.contains(name)) settings[name] = "0";
  }
  return settings;
}

Status PackedDb::SetOptions(ColumnFamilyHandle* family,
                            const Settings& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  KVRAID_RETURN_IF_ERROR(db_->SetOptions(family, AdaptSettings(options)));
  mapping_->tree().families().Update(*db_, family);
  return Status::OK();
}

Status PackedDb::SetDBOptions(const Settings& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->SetDBOptions(options);
}

Status PackedDb::CreateColumnFamily(const rocksdb::ColumnFamilyOptions& options,
                                    const std::string& name,
                                    ColumnFamilyHandle** handle) {
  *handle = nullptr;
  rocksdb::ColumnFamilyOptions adapted = options;
  KVRAID_RETURN_IF_ERROR(Adapt(&adapted));
  KVRAID_RETURN_IF_ERROR(mapping_->AwaitRoom(kBytesPerFamily));
  Status status = db_->CreateColumnFamily(adapted, name, handle);
  if (*handle != nullptr) mapping_->tree().families().Update(*db_, *handle);
  return status;
}

Status PackedDb::CreateColumnFamilies(
    const rocksdb::ColumnFamilyOptions& options,
    const std::vector<std::string>& names, Handles* handles) {
  Descriptors families;
  for (const std::string& name : names) families.emplace_back(name, options);
  return CreateColumnFamilies(families, handles);
}

Status PackedDb::CreateColumnFamilies(const Descriptors& families,
                                      Handles* handles) {
  handles->clear();
  Descriptors adapted = families;
  for (rocksdb::ColumnFamilyDescriptor& family : adapted) {
    KVRAID_RETURN_IF_ERROR(Adapt(&family.options));
  }
  KVRAID_RETURN_IF_ERROR(
      mapping_->AwaitRoom(families.size() * kBytesPerFamily));
  Status status = db_->CreateColumnFamilies(adapted, handles);
  for (ColumnFamilyHandle* handle : *handles) {
    mapping_->tree().families().Update(*db_, handle);
  }
  return status;
}

Status PackedDb::DropColumnFamily(ColumnFamilyHandle* family) {
  return mapping_->DropFamily(family);
}

Status PackedDb::DropColumnFamilies(const Handles& families) {
  for (ColumnFamilyHandle* family : families) {
    KVRAID_RETURN_IF_ERROR(DropColumnFamily(family));
  }
  return Status::OK();
}

}  // namespace kvraid
