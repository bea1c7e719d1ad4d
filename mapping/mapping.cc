#include "mapping/mapping.h"

#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/file_system.h>

#include <algorithm>
#include <mutex>

#include "mapping/callbacks/compaction_filter.h"
#include "mapping/callbacks/merge_operator.h"
#include "mapping/callbacks/properties_collectors.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"
#include "mapping/directory/packed_env.h"
#include "mapping/gc/wal_replay.h"
#include "mapping/tree/btree_memtable.h"
#include "mapping/tree/table_sizes.h"
#include "mapping/values/adoption.h"

namespace kvraid {

Mapping::Mapping(std::unique_ptr<Values> values,
                 const rocksdb::DBOptions& options, std::string database,
                 bool read_only)
    : values_(std::move(values)),
      files_(options.env->GetFileSystem()),
      database_(std::move(database)),
      read_only_(read_only),
      counters_(options.statistics),
      quota_(options, *values_, database_),
      tree_(mount() != nullptr && mount()->array().options().mapping ==
                                      ArrayOptions::Mapping::kMemory,
            options.WAL_ttl_seconds > 0 || options.WAL_size_limit_MB > 0),
      liveness_(values_->store() != nullptr
                    ? std::make_unique<Liveness>(
                          tree_, pinned_states_, mount()->array(),
                          options.rate_limiter, read_only)
                    : nullptr) {
  values_->set_merger(
      [this](FamilyKey key, const StoredValue& unmerged, std::string* value) {
        return MergeInto(tree_.families().MergeOperatorOf(key.family).get(),
                         key.bytes, unmerged, value);
      });
  if (liveness_)
    registration_.emplace(mount()->databases(), *liveness_,
                          values_->store()->inode(),
                          read_only ? kNoInode : values_->inode());
}

void Mapping::Adapt(rocksdb::ColumnFamilyOptions* options) {
  BackgroundWork::PrecedeStatics();
  Restore(options);  // They may have come from an open database, wrapped.
  WrapMergeOperator(*values_, merged_, options);
  WrapCompactionFilter(*values_, merged_, tree_.changes(), options);
  WrapCollectors(*values_, options);
  AddSizeCollector(options);
  UseBtreeMemtable(options);
  // These two options merge operands into their base within a memtable. A
  // replay of the WAL would still need that base, but no liveness scan would
  // find it.
  options->max_successive_merges = 0;
  options->experimental_mempurge_threshold = 0;
}

void Mapping::Restore(rocksdb::ColumnFamilyOptions* options) {
  UnwrapMergeOperator(options);
  UnwrapCompactionFilter(options);
  UnwrapCollectors(options);
  RemoveSizeCollector(options);
  RestoreMemtable(options);
}

Status Mapping::Start() {
  // Before this open, records may have been collected because of writes that
  // are still only in the WAL.
  pinned_states_.RaiseNeededSequence();
  started_ = true;
  if (writes_to_store())
    KVRAID_RETURN_IF_ERROR(SaveWalDirectory(mount()->volume(),
                                            values_->directory().path,
                                            values_->wal_directory()));
  if (const rocksdb::DBOptions options = tree_.db().GetDBOptions();
      writes_to_store() && options.allow_2pc)
    KVRAID_RETURN_IF_ERROR(ReplayWals(*files_,
                                      WalDirectoryOf(options, database_),
                                      /*apply=*/nullptr, &tree_.prepared()));
  // Finish the purge of a DeleteFiles() that was cut short.
  if (!read_only_ && files_->FileExists(PurgeMarker(), {}, nullptr).ok()) {
    for (const auto& family : tree_.families().All())
      KVRAID_RETURN_IF_ERROR(PurgeDanglingKeys(tree_, *values_, *family));
    KVRAID_RETURN_IF_ERROR(tree_.db().FlushWAL(/*sync=*/mount() == nullptr));
    KVRAID_RETURN_IF_ERROR(files_->DeleteFile(PurgeMarker(), {}, nullptr));
  }
  // A database that is being repaired lacks keys that are live, so the
  // collector is never told that it is open.
  if (!read_only_ &&
      files_->FileExists(PathIn(database_, kRepairName), {}, nullptr).ok())
    return Status::OK();
  KVRAID_RETURN_IF_ERROR(tree_.LoadIndex());
  if (registration_) registration_->Opened();
  if (!writes_to_store()) return Status::OK();
  mount()->collector().Enable();
  admission_.Start();
  KVRAID_RETURN_IF_ERROR(quota_.Start());
  // Records that an earlier liveness scan found dead are live again in a
  // restored backup. A pause makes the collector discard such scans.
  if (values_->files() != nullptr) {
    const Collector::Pause forgets(mount()->collector(),
                                   values_->store()->inode());
  }
  // A failure is not fatal: until adoption succeeds, the values are read from
  // the value files.
  if (const Status adopted = AdoptValueFiles(tree_, *values_, *files_);
      !adopted.ok()) {
    mount()->array().membership().events().Add(
        database_ + " keeps its value files: " + adopted.ToString());
  }
  return Status::OK();
}

Status Mapping::FlushBeforeClosing() {
  if (stopping_ || !tree_.has_unlogged_writes() ||
      tree_.db().GetDBOptions().avoid_flush_during_shutdown) {
    return Status::OK();
  }
  KVRAID_RETURN_IF_ERROR(CheckCanFlush());
  const Status status = tree_.FlushAll(/*wait=*/true);
  // A shutdown in progress means that the application has called
  // CancelAllBackgroundWork(), which has done this flush.
  if (status.ok() || status.IsShutdownInProgress()) return Status::OK();
  AvoidFlushDuringShutdown();
  // RocksDB's recovery from a failed atomic flush can wait for ever, and
  // closing would wait for that.
  rocksdb::CancelAllBackgroundWork(&tree_.db());
  return status;
}

void Mapping::Stop() {
  const bool open =
      !stopping_.exchange(true) && !tree_.families().All().empty();
  reader_.Stop();
  tree_.DropFingerprints();
  if (registration_) {
    liveness_->Pause();
    registration_->Closing();
    liveness_->Stop();
  }
  tree_.families().Clear();
  quota_.Stop();
  if (open && !CheckCanFlush().ok()) AvoidFlushDuringShutdown();
}

void Mapping::AvoidFlushDuringShutdown() {
  WithoutSavingOptions([this] {
    tree_.db()
        .SetDBOptions({{"avoid_flush_during_shutdown", "true"}})
        .PermitUncheckedError();
  });
}

const rocksdb::Snapshot* Mapping::GetSnapshot(
    absl::FunctionRef<const rocksdb::Snapshot*()> take) {
  return owner_.in_child()   ? nullptr
         : writes_to_store() ? pinned_states_.GetSnapshot(take)
                             : take();
}

void Mapping::ReleaseSnapshot(const rocksdb::Snapshot* snapshot) {
  if (!owner_.in_child()) pinned_states_.ReleaseSnapshot(snapshot);
}

Status Mapping::DropFamily(rocksdb::ColumnFamilyHandle* family) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  const uint32_t id = family->GetID();
  return tree_.RunBulkChange({&id, 1}, [&] {
    KVRAID_RETURN_IF_ERROR(tree_.db().DropColumnFamily(family));
    tree_.families().Drop(family);
    return Status::OK();
  });
}

void Mapping::OnHandleDestroyed(const rocksdb::ColumnFamilyHandle* handle) {
  if (tree_.families().ForgetDropped(handle)) ++tree_.changes();
}

void Mapping::OnFlushed() {
  if (started_) admission_.Recount();
  // A flush may make garbage. It merges, and once it has saved the writes that
  // skipped the WAL, the values that they superseded are not needed any more.
  ++tree_.changes();
}

Status Mapping::AwaitRoom(uint64_t bytes) {
  return writes_to_store()
             ? mount()->collector().AwaitRoom(SpacePriority::kNewValues, bytes,
                                              /*may_compact=*/true)
             : Status::OK();
}

void Mapping::Follow(PinnedStates::Pin remote_pin) {
  const std::unique_lock no_scan(pinned_states_.new_pin_mutex());
  pinned_states_.set_remote_pin(std::move(remote_pin));
  reader_.PinIterators();
}

Status Mapping::CatchUp(
    const std::function<Status(PinnedStates::Pin* remote_pin)>& catch_up) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  const std::vector<uint32_t> families = tree_.families().AllIds();
  // Keep liveness scans from starting. One would see the old state, and miss
  // the new state that is on its way.
  const std::unique_lock no_scan(pinned_states_.new_pin_mutex());
  PinnedStates::Pin remote_pin;
  Status status =
      tree_.RunBulkChange(families, [&] { return catch_up(&remote_pin); });
  if (remote_pin) pinned_states_.set_remote_pin(std::move(remote_pin));
  return status;
}

Status Mapping::ChangeTables(const std::function<Status()>& change) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  return tree_.RunBulkChange(tree_.families().AllIds(), change);
}

Status Mapping::DeleteFiles(rocksdb::ColumnFamilyHandle* handle,
                            std::span<const KeyRange> ranges,
                            const std::function<Status()>& deletion) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());

  const std::shared_ptr<const Family> family =
      tree_.families().Find(handle->GetID());
  if (read_only_ || !family) return deletion();
  MutexLock one_at_a_time(deletion_mutex_);
  // The deletion may uncover records that a liveness scan found dead, so the
  // collector must not act on that scan.
  std::optional<Collector::Pause> pause;
  if (writes_to_store())
    pause.emplace(mount()->collector(), values_->store()->inode());
  KVRAID_RETURN_IF_ERROR(
      WriteStringToFile(files_.get(), "", PurgeMarker(), /*should_sync=*/true));
  Status deleted = tree_.RunBulkChange({&family->id, 1}, deletion);
  for (const KeyRange& range : ranges)
    KVRAID_RETURN_IF_ERROR(PurgeDanglingKeys(tree_, *values_, *family, range));
  KVRAID_RETURN_IF_ERROR(tree_.db().FlushWAL(/*sync=*/mount() == nullptr));
  KVRAID_RETURN_IF_ERROR(files_->DeleteFile(PurgeMarker(), {}, nullptr));
  // The purge's deletes may be only in the WAL, so copies must carry that.
  const std::unique_lock no_new_pins(pinned_states_.new_pin_mutex());
  pinned_states_.RaiseNeededSequence();
  return deleted;
}

void Mapping::OnPause() {
  if (liveness_) liveness_->Pause();
}

void Mapping::OnContinue() {
  if (liveness_) liveness_->Resume();
}

Status Mapping::CheckCanFlush() {
  KVRAID_RETURN_IF_ERROR(owner_.Check());

  return mount() != nullptr ? mount()->array().Failure() : Status::OK();
}

Status Mapping::Sync() {
  return mount() != nullptr ? mount()->array().committer().Sync()
                            : Status::OK();
}

std::string Mapping::PurgeMarker() const {
  return PathIn(database_, kPurgeName);
}

}  // namespace kvraid
