#include "mapping/mapping.h"

#include <rocksdb/convenience.h>
#include <rocksdb/db.h>
#include <rocksdb/file_system.h>

#include <algorithm>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "mapping/btree_memtable.h"
#include "mapping/callbacks.h"
#include "mapping/database_directory.h"
#include "mapping/table_sizes.h"

namespace kvraid {

Mapping::Mapping(std::unique_ptr<Values> values,
                 std::shared_ptr<rocksdb::FileSystem> files,
                 std::string database,
                 std::shared_ptr<rocksdb::RateLimiter> limiter, bool read_only)
    : values_(std::move(values)),
      files_(std::move(files)),
      database_(std::move(database)),
      read_only_(read_only),
      tree_(mount() != nullptr && mount()->array().options().mapping ==
                                      ArrayOptions::Mapping::kMemory),
      mover_(tree_, *values_, std::move(limiter)) {
  if (!read_only_) return;
  // It sees one state for good, while another instance may go on writing.
  MutexLock lock(mutex_);
  views_[this] =
      std::make_unique<Readers::View>(values_->readers(), 0, kGroupIdLimit);
}

void Mapping::Adapt(rocksdb::ColumnFamilyOptions* options) {
  BackgroundWork::PrecedeStatics();
  WrapCallbacks(*values_, tree_.changes(), options);
  AddSizeCollector(options);
  UseBtreeMemtable(options);
}

void Mapping::Restore(rocksdb::ColumnFamilyOptions* options) {
  UnwrapCallbacks(options);
  RemoveSizeCollector(options);
  RestoreMemtable(options);
}

Status Mapping::Start() {
  // An earlier instance may have released groups.
  mover_.NoteWalIsNeeded();
  if (read_only_) {
    BeginView(this, 0);
    return tree_.LoadIndex();
  }
  if (files_->FileExists(PurgeMarker(), {}, nullptr).ok()) {
    for (const auto& family : tree_.families().All()) {
      KVRAID_RETURN_IF_ERROR(mover_.PurgeDangling(family));
    }
    KVRAID_RETURN_IF_ERROR(tree_.LogWrites());
    KVRAID_RETURN_IF_ERROR(files_->DeleteFile(PurgeMarker(), {}, nullptr));
  }
  if (mount() == nullptr ||
      files_->FileExists((database_ + "/").append(kRepairName), {}, nullptr)
          .ok()) {
    return Status::OK();
  }
  // Until it succeeds, the values are read from the files.
  if (const Status adopted = mover_.AdoptValueFiles(*files_); !adopted.ok()) {
    mount()->array().membership().events().Add(
        database_ + " keeps its value files: " + adopted.ToString());
  }
  KVRAID_RETURN_IF_ERROR(tree_.LoadIndex());
  mount()->collector().Add(mover_);
  return Status::OK();
}

void Mapping::NoteRead() {
  std::call_once(first_read_, [this] {
    BackgroundWork::PrecedeStatics();
    CatchShortage(database_, [this] {
      warmer_ = StartThread("kvraid-warm", [this] { Warm(); });
      return Status::OK();
    }).PermitUncheckedError();  // It is only for speed.
  });
}

void Mapping::Warm() {
  // If this fails, the Gets will.
  const auto go_on = [this](const Slice&, const Slice&) {
    return !stopping_ && BackgroundWork::IsAllowed();
  };
  const BackgroundWork work;
  if (!BackgroundWork::IsAllowed() || !tree_.IsWorthCaching()) return;
  for (const auto& family : tree_.families().All()) {
    tree_.Scan(*family, nullptr, nullptr, go_on, /*fill_cache=*/true)
        .PermitUncheckedError();
  }
}

Status Mapping::FlushBeforeClosing() {
  if (stopping_ || !tree_.has_unlogged_writes() ||
      tree_.db().GetDBOptions().avoid_flush_during_shutdown) {
    return Status::OK();
  }
  KVRAID_RETURN_IF_ERROR(CheckCanFlush());
  const Status status = tree_.LogWrites();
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
  std::call_once(first_read_, [] {});
  if (warmer_.joinable()) warmer_.join();
  if (mount() != nullptr) mount()->collector().Remove(mover_);
  tree_.families().Clear();
  if (open && !CheckCanFlush().ok()) AvoidFlushDuringShutdown();
}

void Mapping::AvoidFlushDuringShutdown() {
  WithoutSavingOptions([this] {
    tree_.db()
        .SetDBOptions({{"avoid_flush_during_shutdown", "true"}})
        .PermitUncheckedError();
  });
}

Status Mapping::Write(const rocksdb::WriteOptions& options,
                      std::span<Edit> edits, rocksdb::WriteBatch* original) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());

  return read_only_ ? Status::NotSupported(
                          "Not supported operation in read only mode.")
                    : writer_.Write(options, edits, original);
}

Status Mapping::Get(const rocksdb::ReadOptions& options,
                    rocksdb::ColumnFamilyHandle* family, const Slice& key,
                    rocksdb::PinnableSlice* value) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  const Readers::Visit visit(values_->readers());
  NoteRead();
  const bool by_index =
      tree_.index() != nullptr && options.snapshot == nullptr &&
      options.timestamp == nullptr && !options.ignore_range_deletions &&
      options.read_tier == rocksdb::kReadAllTier;
  std::optional<Location> location;
  if (by_index) location = tree_.index()->Find(KeyIn(family, key));
  Status status;
  if (location) {
    char bytes[StoredValue::kMaxLocationSize];
    value->Reset();
    value->PinSelf(StoredValue::EncodeLocation(*location, bytes));
  } else {
    const auto gate = tree_.LockForRead();
    status = ExplainFailedMerge(tree_.db().Get(options, family, key, value));
  }
  if (by_index && !location && status.ok() &&
      IsEncoded(value->ToStringView())) {
    const std::shared_ptr<const Family> known =
        tree_.families().Find(family->GetID());
    if (known && known->changes_only_by_writes())
      tree_.Reindex(*known, key.ToStringView());
  }
  const Lookup lookup{KeyIn(family, key), value, &status};
  values_->Resolve(options, {&lookup, 1});
  return status;
}

void Mapping::Read(const rocksdb::ReadOptions& options,
                   const std::vector<Lookup>& lookups,
                   const std::function<void()>& read_tree) {
  if (owner_.in_child()) {
    for (const Lookup& lookup : lookups) *lookup.status = owner_.Check();
    return;
  }
  NoteRead();
  const Readers::Visit visit(values_->readers());
  {
    const auto gate = tree_.LockForRead();
    read_tree();
  }
  for (const Lookup& lookup : lookups)
    *lookup.status = ExplainFailedMerge(*lookup.status);
  values_->Resolve(options, lookups);
}

Status Mapping::NewIterators(
    const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());

  NoteRead();
  const Readers::Visit visit(values_->readers());
  const auto gate = tree_.LockForRead();
  if (families.size() == 1) {
    *iterators = {tree_.db().NewIterator(options, families[0])};
  } else {
    KVRAID_RETURN_IF_ERROR(
        tree_.db().NewIterators(options, families, iterators));
  }
  // An iterator keeps its snapshot's state after the snapshot is released.
  // So does one on a dropped family, after the handle is destroyed.
  uint64_t epoch = visit.epoch();
  {
    MutexLock lock(mutex_);
    const auto inherit = [&](const void* holder) REQUIRES(mutex_) {
      const auto view = views_.find(holder);
      if (view != views_.end()) epoch = std::min(epoch, view->second->epoch());
    };
    inherit(options.snapshot);
    std::ranges::for_each(families, inherit);
  }
  for (size_t i = 0; i < families.size(); ++i) {
    (*iterators)[i] =
        NewValueIterator(iterators_, options, families[i], epoch,
                         std::unique_ptr<rocksdb::Iterator>((*iterators)[i]));
  }
  return Status::OK();
}

const rocksdb::Snapshot* Mapping::GetSnapshot() {
  if (owner_.in_child()) return nullptr;
  const Readers::Visit visit(values_->readers());
  const rocksdb::Snapshot* snapshot = tree_.db().GetSnapshot();
  if (snapshot != nullptr) BeginView(snapshot, visit.epoch());
  return snapshot;
}

Status Mapping::DropFamily(rocksdb::ColumnFamilyHandle* family) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());

  const Readers::Visit visit(values_->readers());
  const uint32_t id = family->GetID();
  return tree_.ChangeWholesale({&id, 1}, [&] {
    KVRAID_RETURN_IF_ERROR(tree_.db().DropColumnFamily(family));
    BeginView(family, visit.epoch());
    tree_.families().Remove(id);
    return Status::OK();
  });
}

void Mapping::BeginView(const void* holder, uint64_t epoch) {
  std::unique_ptr<Readers::View> view = values_->NewView(epoch);
  MutexLock lock(mutex_);
  views_[holder] = std::move(view);
}

void Mapping::EndView(const void* holder) {
  MutexLock lock(mutex_);
  views_.erase(holder);
}

Status Mapping::VerifyValues() {
  constexpr size_t kReadsPerRound = 128;
  constexpr uint64_t kBytesPerRound = 8 << 20;
  const Readers::View view(values_->readers(), 0, kGroupIdLimit);
  std::vector<RecordRead> reads;
  uint64_t bytes = 0;
  Status status;
  const auto verify = [&] {
    values_->Read(reads);
    for (const RecordRead& read : reads) {
      if (!read.status.ok())
        status = read.status.IsNotFound()
                     ? Status::Corruption(MessageOf(read.status))
                     : read.status;
    }
    reads.clear();
    bytes = 0;
    return status.ok();
  };
  const Status scanned = mover_.ForEachLocation([&](const Location& location) {
    reads.push_back({location});
    bytes += location.size;
    return (reads.size() < kReadsPerRound && bytes < kBytesPerRound) ||
           verify();
  });
  if (scanned.ok()) verify();
  return status.ok() ? scanned : status;
}

Status Mapping::DeleteFiles(rocksdb::ColumnFamilyHandle* handle,
                            const std::function<Status()>& deletion) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());

  const std::shared_ptr<const Family> family =
      tree_.families().Find(handle->GetID());
  if (read_only_ || !family) return deletion();
  MutexLock one_at_a_time(deletion_mutex_);
  PauseCollector();
  const auto steps = [&]() -> Status {
    KVRAID_RETURN_IF_ERROR(WriteStringToFile(files_.get(), "", PurgeMarker(),
                                             /*should_sync=*/true));
    const Status deleted = tree_.ChangeWholesale({&family->id, 1}, deletion);
    KVRAID_RETURN_IF_ERROR(mover_.PurgeDangling(family));
    KVRAID_RETURN_IF_ERROR(tree_.db().FlushWAL(/*sync=*/mount() == nullptr));
    KVRAID_RETURN_IF_ERROR(files_->DeleteFile(PurgeMarker(), {}, nullptr));
    return deleted;
  };
  Status status = steps();
  // Records that a census found dead may have been uncovered.
  if (mount() != nullptr) mount()->collector().Resume(mover_, /*forget=*/true);
  return status;
}

void Mapping::PauseCollector() {
  if (mount() != nullptr && !owner_.in_child())
    mount()->collector().Pause(mover_);
}

void Mapping::ResumeCollector() {
  if (mount() != nullptr && !owner_.in_child())
    mount()->collector().Resume(mover_);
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
