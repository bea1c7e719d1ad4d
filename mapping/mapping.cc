#include "mapping/mapping.h"

#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/file_system.h>

#include <algorithm>
#include <mutex>

#include "mapping/backup/adoption.h"
#include "mapping/callbacks/compaction_filter.h"
#include "mapping/callbacks/merge_operator.h"
#include "mapping/callbacks/properties_collectors.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"
#include "mapping/encoding/location_scan.h"
#include "mapping/gc/wal_replay.h"
#include "mapping/tree/btree_memtable.h"
#include "mapping/tree/table_sizes.h"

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
      liveness_(
          values_->store() != nullptr
              ? std::make_unique<Liveness>(tree_, views_, mount()->array(),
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
  Restore(options);  // They may have come from an open database.
  WrapMergeOperator(*values_, merged_, options);
  WrapCompactionFilter(*values_, merged_, tree_.changes(), options);
  WrapCollectors(*values_, options);
  AddSizeCollector(options);
  UseBtreeMemtable(options);
  // These two merge operands into their base within a memtable. The WAL would
  // still need that base, which no view shows.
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
  // Records may have been collected before this instance.
  views_.RelyOnWal();
  started_ = true;
  if (pins())
    KVRAID_RETURN_IF_ERROR(NoteWalDirectory(
        mount()->volume(), values_->place().path, values_->wal_directory()));
  if (const rocksdb::DBOptions options = tree_.db().GetDBOptions();
      pins() && options.allow_2pc)
    KVRAID_RETURN_IF_ERROR(FindPrepared(
        *files_, WalDirectoryOf(options, database_), &tree_.prepared()));
  if (!read_only_ && files_->FileExists(PurgeMarker(), {}, nullptr).ok()) {
    for (const auto& family : tree_.families().All())
      KVRAID_RETURN_IF_ERROR(PurgeDanglingKeys(tree_, *values_, *family));
    KVRAID_RETURN_IF_ERROR(tree_.db().FlushWAL(/*sync=*/mount() == nullptr));
    KVRAID_RETURN_IF_ERROR(files_->DeleteFile(PurgeMarker(), {}, nullptr));
  }
  // To the collector, a database that is being repaired is never open.
  if (!read_only_ &&
      files_->FileExists((database_ + "/").append(kRepairName), {}, nullptr)
          .ok())
    return Status::OK();
  KVRAID_RETURN_IF_ERROR(tree_.LoadIndex());
  if (registration_) registration_->Opened();
  if (!pins()) return Status::OK();
  mount()->collector().Enable();
  admission_.Start();
  KVRAID_RETURN_IF_ERROR(quota_.Start());
  // Records that an earlier census found dead are live again in a restored
  // backup.
  if (values_->files() != nullptr) {
    const Collector::Pause forgets(mount()->collector(),
                                   values_->store()->inode());
  }
  // Until it succeeds, the values are read from the files.
  if (const Status adopted = AdoptValueFiles(tree_, *values_, *files_);
      !adopted.ok()) {
    mount()->array().membership().events().Add(
        database_ + " keeps its value files: " + adopted.ToString());
  }
  return Status::OK();
}

void Mapping::NoteRead() {
  if (liveness_) liveness_->NoteRead();
  tree_.CheckFingerprints();
  warmer_.NoteRead();
}

Status Mapping::FlushBeforeClosing() {
  if (stopping_ || !tree_.has_unlogged_writes() ||
      tree_.db().GetDBOptions().avoid_flush_during_shutdown) {
    return Status::OK();
  }
  KVRAID_RETURN_IF_ERROR(CheckCanFlush());
  const Status status = tree_.FlushAll(/*wait=*/true);
  // CancelAllBackgroundWork() has done that flush.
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
  warmer_.Stop();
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

Status Mapping::CheckCanWrite(const rocksdb::WriteOptions& options,
                              std::span<const Edit> edits) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  if (read_only_)
    return Status::NotSupported("Not supported operation in read only mode.");
  uint64_t added = 0;
  for (const Edit& edit : edits)
    added += edit.adds_data() ? edit.key.size() + edit.value.size() : 0;
  // Deletes pass at the limit. But RocksDB starts no compaction there, and so
  // one that it stopped for a compaction would wait for ever.
  if (added == 0 && quota_.IsReached() && tree_.IsAboutToStop()) added = 1;
  return quota_.Admit(added, !options.no_slowdown);
}

Status Mapping::Write(const rocksdb::WriteOptions& options,
                      std::span<Edit> edits, rocksdb::WriteBatch* original) {
  KVRAID_RETURN_IF_ERROR(CheckCanWrite(options, edits));
  KVRAID_RETURN_IF_ERROR(writer_.Write(options, edits, original));
  counters_.CountWrite(edits);
  return Status::OK();
}

Status Mapping::Commit(const rocksdb::WriteOptions& options,
                       std::span<Edit> edits, Tree::Writing write) {
  KVRAID_RETURN_IF_ERROR(CheckCanWrite(options, edits));
  KVRAID_RETURN_IF_ERROR(writer_.Commit(options, edits, write));
  counters_.CountWrite(edits);
  return Status::OK();
}

Status Mapping::Prepare(const rocksdb::WriteOptions& options,
                        std::span<Edit> edits, const std::string& name,
                        Tree::Writing write, Prepared::Id* id) {
  KVRAID_RETURN_IF_ERROR(CheckCanWrite(options, edits));
  return writer_.Prepare(options, edits, name, write, id);
}

Status Mapping::CommitPrepared(const rocksdb::WriteOptions& options,
                               std::span<Edit> edits, size_t late,
                               Prepared::Id id, Tree::Writing write) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  KVRAID_RETURN_IF_ERROR(
      writer_.CommitPrepared(options, edits, late, id, write));
  counters_.CountWrite(edits);
  return Status::OK();
}

Status Mapping::RollbackPrepared(Prepared::Id id, Tree::Writing write) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  KVRAID_RETURN_IF_ERROR(tree_.Write({}, /*unlogged=*/false, write));
  tree_.prepared().Remove(id);
  ++tree_.changes();
  return Status::OK();
}

Status Mapping::Get(const rocksdb::ReadOptions& options,
                    rocksdb::ColumnFamilyHandle* family, const Slice& key,
                    rocksdb::PinnableSlice* value) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  if (liveness_) liveness_->NoteRead();
  warmer_.NoteGet();
  const FamilyKey sought = KeyIn(family, key);
  const bool latest = options.snapshot == nullptr &&
                      options.timestamp == nullptr &&
                      !options.ignore_range_deletions &&
                      options.read_tier == rocksdb::kReadAllTier;
  if (const auto index = latest ? tree_.fingerprints() : nullptr;
      index && GetByFingerprint(*index, options, sought, value))
    return Status::OK();
  tree_.CheckFingerprints();
  const std::shared_ptr<FingerprintIndex> fingerprints =
      latest ? tree_.fingerprints() : nullptr;
  const uint64_t now = fingerprints ? fingerprints->Now() : 0;
  std::optional<Location> location;
  if (latest && tree_.index() != nullptr)
    location = tree_.index()->Find(sought);
  Status status;
  if (location) {
    char bytes[StoredValue::kMaxLocationSize];
    value->Reset();
    value->PinSelf(StoredValue::EncodeLocation(*location, bytes));
  } else {
    status = ExplainFailedMerge(tree_.db().Get(options, family, key, value));
    if (latest && status.ok())
      NoteFoundInTree(sought, value->ToStringView(), fingerprints.get(), now);
  }
  const Lookup lookup{sought, value, &status};
  values_->Resolve(options, {&lookup, 1});
  if (IsMissingValue(status)) {
    Read(options, {lookup}, [&] {
      value->Reset();
      status = tree_.db().Get(options, family, key, value);
    });
  }
  return status;
}

bool Mapping::GetByFingerprint(const FingerprintIndex& index,
                               const rocksdb::ReadOptions& options,
                               FamilyKey key, rocksdb::PinnableSlice* value) {
  rocksdb::Statistics* statistics = counters_.statistics().get();
  const Deadline start = statistics != nullptr ? Clock::now() : Deadline();
  const std::optional<Location> location = index.Find(key);
  if (!location || !values_->TryGet(options, key, *location, value))
    return false;
  if (statistics != nullptr) {
    statistics->reportTimeToHistogram(
        rocksdb::DB_GET, (Clock::now() - start) / std::chrono::microseconds(1));
  }
  return true;
}

void Mapping::NoteFoundInTree(FamilyKey key, std::string_view stored,
                              FingerprintIndex* fingerprints,
                              uint64_t read_at) {
  const StoredValue found = StoredValue::Decode(stored);
  if (found.kind != StoredValue::Kind::kLocation) return;
  const std::shared_ptr<const Family> family =
      tree_.families().Find(key.family);
  if (!family || !family->changes_only_by_writes()) return;
  if (tree_.index() != nullptr) tree_.Reindex(*family, key.bytes);
  if (fingerprints != nullptr)
    fingerprints->Offer(key, found.location, read_at);
  warmer_.NoteMiss();
}

void Mapping::Read(const rocksdb::ReadOptions& options,
                   const std::vector<Lookup>& lookups,
                   const std::function<void()>& read_tree) {
  if (owner_.in_child()) {
    for (const Lookup& lookup : lookups) *lookup.status = owner_.Check();
    return;
  }
  NoteRead();
  const auto read = [&] {
    read_tree();
    for (const Lookup& lookup : lookups)
      *lookup.status = ExplainFailedMerge(*lookup.status);
    values_->Resolve(options, lookups);
  };
  read();
  ReadAgainWhileMissing(lookups, [&] {
    const Status status = PrepareToReadAgain(options);
    if (status.ok()) return read();
    for (const Lookup& lookup : lookups) *lookup.status = status;
  });
}

Status Mapping::PrepareToReadAgain(const rocksdb::ReadOptions& options) {
  if (read_only_) {
    // A secondary instance may be half way through catching up.
    const auto until_it_has = views_.LockForNewView();
  }
  // Such a read passes over the memtable, and so over a write in the WAL that
  // has let the older value be collected. After a flush the tables have that
  // write.
  if (options.read_tier != rocksdb::kPersistedTier || !pins())
    return Status::OK();
  KVRAID_RETURN_IF_ERROR(CheckCanFlush());
  return liveness_->paused()
             ? Status::Incomplete(
                   "the persisted value is in the WAL, and flushes are paused")
             : tree_.FlushAll(/*wait=*/true);
}

Status Mapping::NewIterators(
    const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  NoteRead();
  return NewValueIterators(iterators_, options, families, iterators);
}

const rocksdb::Snapshot* Mapping::GetSnapshot(
    absl::FunctionRef<const rocksdb::Snapshot*()> take) {
  return owner_.in_child() ? nullptr
         : pins()          ? views_.GetSnapshot(take)
                           : take();
}

void Mapping::ReleaseSnapshot(const rocksdb::Snapshot* snapshot) {
  if (!owner_.in_child()) views_.ReleaseSnapshot(snapshot);
}

Status Mapping::DropFamily(rocksdb::ColumnFamilyHandle* family) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  const uint32_t id = family->GetID();
  return tree_.ChangeWholesale({&id, 1}, [&] {
    KVRAID_RETURN_IF_ERROR(tree_.db().DropColumnFamily(family));
    tree_.families().Drop(family);
    return Status::OK();
  });
}

void Mapping::NoteHandleDestroyed(const rocksdb::ColumnFamilyHandle* handle) {
  if (tree_.families().ForgetDropped(handle)) ++tree_.changes();
}

void Mapping::NoteFlushed() {
  if (started_) admission_.Recount();
  // A flush merges, and ends the need for what writes without a WAL superseded.
  ++tree_.changes();
}

Status Mapping::AwaitRoom(uint64_t bytes) {
  return pins() ? mount()->collector().AwaitRoom(Claimant::kNewValues, bytes,
                                                 /*may_compact=*/true)
                : Status::OK();
}

void Mapping::Follow(Views::Pin basis) {
  const std::unique_lock no_census(views_.gate());
  views_.set_basis(std::move(basis));
  iterators_.views = &views_;
}

Status Mapping::CatchUp(
    const std::function<Status(Views::Pin* basis)>& catch_up) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  const std::vector<uint32_t> families = tree_.families().AllIds();
  // A census would see the state before, and miss one that is on its way.
  const std::unique_lock no_census(views_.gate());
  Views::Pin basis;
  Status status =
      tree_.ChangeWholesale(families, [&] { return catch_up(&basis); });
  if (basis) views_.set_basis(std::move(basis));
  return status;
}

Status Mapping::VerifyValues() {
  constexpr size_t kReadsPerRound = 128;
  constexpr uint64_t kBytesPerRound = 8 << 20;
  std::vector<RecordRead> reads;
  uint64_t bytes = 0;
  Status status;
  const auto verify = [&] {
    values_->Read(reads);
    for (const RecordRead& read : reads) {
      if (!read.status.ok())
        status =
            read.status.IsNotFound() ? MissingValue(read.status) : read.status;
    }
    reads.clear();
    bytes = 0;
    return status.ok();
  };
  const auto visit = [&](const Location& location) {
    reads.push_back({location});
    bytes += location.size;
    return (reads.size() < kReadsPerRound && bytes < kBytesPerRound) ||
           verify();
  };
  const MergeScope probing(MergeScope::Mode::kProbe);
  for (const auto& family : tree_.families().All()) {
    std::vector<rocksdb::Iterator*> opened;
    std::vector<Views::Pin> pins;
    KVRAID_RETURN_IF_ERROR(views_.NewIterators(
        ScanOptions(), {family->handle.get()}, &opened, &pins));
    const std::unique_ptr<rocksdb::Iterator> entries(opened[0]);
    const Status scanned = ScanLocations(*entries, visit);
    if (scanned.ok()) verify();
    KVRAID_RETURN_IF_ERROR(status.ok() ? scanned : status);
  }
  return Status::OK();
}

Status Mapping::DeleteFiles(rocksdb::ColumnFamilyHandle* handle,
                            std::span<const KeyRange> ranges,
                            const std::function<Status()>& deletion) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());

  const std::shared_ptr<const Family> family =
      tree_.families().Find(handle->GetID());
  if (read_only_ || !family) return deletion();
  MutexLock one_at_a_time(deletion_mutex_);
  // Records that a census found dead may be uncovered.
  std::optional<Collector::Pause> pause;
  if (pins()) pause.emplace(mount()->collector(), values_->store()->inode());
  KVRAID_RETURN_IF_ERROR(
      WriteStringToFile(files_.get(), "", PurgeMarker(), /*should_sync=*/true));
  Status deleted = tree_.ChangeWholesale({&family->id, 1}, deletion);
  for (const KeyRange& range : ranges)
    KVRAID_RETURN_IF_ERROR(PurgeDanglingKeys(tree_, *values_, *family, range));
  KVRAID_RETURN_IF_ERROR(tree_.db().FlushWAL(/*sync=*/mount() == nullptr));
  KVRAID_RETURN_IF_ERROR(files_->DeleteFile(PurgeMarker(), {}, nullptr));
  const std::unique_lock no_new_views(views_.gate());
  views_.RelyOnWal();
  return deleted;
}

void Mapping::NotePause() {
  if (liveness_) liveness_->Pause();
}

void Mapping::NoteContinue() {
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
  return (database_ + "/").append(kPurgeName);
}

}  // namespace kvraid
