#include "mapping/mapping.h"

#include <rocksdb/db.h>
#include <rocksdb/file_system.h>

#include <algorithm>

#include "devices/base/thread.h"
#include "mapping/btree_memtable.h"
#include "mapping/callbacks.h"
#include "mapping/database_directory.h"
#include "mapping/table_sizes.h"

namespace kvraid {
namespace {

constexpr int64_t kMaxTreeAllowance = 64 << 10;

Status ArrayIsFull() {
  return Status::NoSpace("the array is full", "delete data to make room");
}

}  // namespace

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
      mover_(tree_, *values_, std::move(limiter)),
      synced_writes_([this](std::span<const Edit> edits) {
        rocksdb::WriteOptions synced;
        synced.sync = true;
        return WriteTree(synced, edits, nullptr);
      }) {
  if (!read_only_) return;
  // It sees one state for good, while another instance may go on writing.
  MutexLock lock(mutex_);
  views_[this] =
      std::make_unique<Readers::View>(values_->readers(), 0, kGroupIdLimit);
}

void Mapping::Adapt(rocksdb::ColumnFamilyOptions* options) {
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
    warmer_ = StartThread("kvraid-warm", [this] { Warm(); });
  });
}

void Mapping::Warm() {
  // A census does the same, and if this fails the Gets will.
  const auto go_on = [this](const Slice&, const Slice&) {
    return !stopping_ && !mover_.has_scanned();
  };
  if (!tree_.IsWorthCaching()) return;
  for (const auto& family : tree_.families().All()) {
    tree_.Scan(*family, nullptr, nullptr, go_on, /*fill_cache=*/true)
        .PermitUncheckedError();
  }
}

void Mapping::Stop() {
  stopping_ = true;
  std::call_once(first_read_, [] {});
  if (warmer_.joinable()) warmer_.join();
  if (mount() != nullptr) mount()->collector().Remove(mover_);
  tree_.families().Clear();
}

double Mapping::SeparatedRatio() const {
  return static_cast<double>(separated_bytes_) /
         static_cast<double>(std::max<uint64_t>(1, tree_bytes_));
}

Status Mapping::Write(const rocksdb::WriteOptions& options,
                      std::span<Edit> edits, rocksdb::WriteBatch* original) {
  if (read_only_) {
    return Status::NotSupported("Not supported operation in read only mode.");
  }
  if (mount() != nullptr)
    KVRAID_RETURN_IF_ERROR(Admit(edits, !options.no_slowdown));
  for (;;) {
    bool out_of_room = false;
    const Status status = TryWrite(options, edits, original, &out_of_room);
    if (!out_of_room) return status;
    if (options.no_slowdown) return Status::Incomplete("Write stall");
    // Enough for the values, and for a group of each size to be opened.
    Array& array = mount()->array();
    uint64_t bytes = array.ledger().budget().AsData(
        2 * std::max(array.ledger().budget().SplitChunk(),
                     array.ledger().budget().PackedChunk(
                         array.options().size_classes.back())));
    for (const Edit& edit : edits)
      bytes += (edit.key.size() + edit.value.size()) / 16 * 17;
    if (!mount()->collector().AwaitRoom(Claimant::kNewValues, bytes))
      return status;
  }
}

Status Mapping::Admit(std::span<const Edit> edits, bool may_wait) {
  constexpr uint64_t kEntryOverhead = 32;
  uint64_t bytes = 0;
  int64_t tree_bytes = 0;
  bool adds_data = false;
  for (const Edit& edit : edits) {
    const bool separated =
        edit.kind == Edit::Kind::kPut && values_->ShouldSeparate(edit.value);
    bytes += edit.key.size() + edit.value.size();
    tree_bytes +=
        kEntryOverhead + edit.key.size() + (separated ? 0 : edit.value.size());
    adds_data |= edit.adds_data();
    if (!edit.adds_data()) mover_.NoteDeletes();
  }
  Collector& collector = mount()->collector();
  if (may_wait && adds_data) collector.Throttle(bytes);
  if ((tree_allowance_ -= tree_bytes) >= 0) return Status::OK();

  // The tree must never be the one to run out of space: it would stop.
  tree_allowance_ = 0;
  Array& array = mount()->array();
  const Claimant claimant =
      adds_data ? Claimant::kNewValues : Claimant::kCompaction;
  if (array.Room(claimant) < tree_bytes) {
    if (!may_wait) return Status::Incomplete("Write stall");
    if (!collector.AwaitRoom(claimant, tree_bytes)) return ArrayIsFull();
  }
  tree_allowance_ = std::min(kMaxTreeAllowance,
                             array.Room(Claimant::kNewValues) - tree_bytes);
  return Status::OK();
}

Status Mapping::TryWrite(const rocksdb::WriteOptions& options,
                         std::span<Edit> edits, rocksdb::WriteBatch* original,
                         bool* out_of_room) {
  // Synced writers must meet, to share a commit.
  std::optional<Turnstile::Pass> pass;
  if (!options.sync && !options.no_slowdown) pass.emplace(turnstile_);
  // A census waits for this, and so never meets a value without its location.
  const Readers::Visit visit(values_->readers());
  if (Status status = Separate(edits); !status.ok()) {
    *out_of_room = status.IsNoSpace() && mount()->array().Failure().ok();
    return status;
  }
  KVRAID_RETURN_IF_ERROR(CanJoin(options, edits, original)
                             ? synced_writes_.Write(edits)
                             : WriteTree(options, edits, original));
  for (const Edit& edit : edits) {
    if (!edit.location) continue;
    values_->cache().Renew({edit.family, edit.key}, *edit.location, edit.value);
  }
  return Status::OK();
}

Status Mapping::Separate(std::span<Edit> edits) {
  std::shared_ptr<const Family> family;
  uint64_t separated = 0;
  for (Edit& edit : edits) {
    if (edit.kind != Edit::Kind::kPut || !values_->ShouldSeparate(edit.value))
      continue;
    if (!family || family->id != edit.family)
      family = tree_.families().Find(edit.family);
    if (!family) continue;  // The tree will refuse it, or ignore it.
    Status status = values_->Store(
        {.column_family = edit.family, .key = edit.key, .value = edit.value},
        family->compress, Claimant::kNewValues, &edit.location.emplace());
    if (!status.ok()) {
      if (separated > 0) ++tree_.changes();  // What it stored is garbage.
      return status;
    }
    separated += edit.location->size;
  }
  separated_bytes_ += separated;
  return Status::OK();
}

bool Mapping::CanJoin(const rocksdb::WriteOptions& options,
                      std::span<const Edit> edits,
                      const rocksdb::WriteBatch* original) {
  constexpr size_t kMostEdits = 64;
  if (!options.sync || options.disableWAL || options.no_slowdown ||
      options.low_pri || options.ignore_missing_column_families ||
      options.rate_limiter_priority != rocksdb::Env::IO_TOTAL ||
      options.protection_bytes_per_key != 0 || edits.size() > kMostEdits ||
      (original != nullptr &&
       !original->GetWalTerminationPoint().is_cleared())) {
    return false;
  }
  // The tree refuses none of these, so one cannot fail the others.
  return std::ranges::all_of(edits, [this](const Edit& edit) {
    return (edit.kind == Edit::Kind::kPut ||
            edit.kind == Edit::Kind::kDelete) &&
           tree_.families().Find(edit.family);
  });
}

Status Mapping::WriteTree(const rocksdb::WriteOptions& options,
                          std::span<const Edit> edits,
                          rocksdb::WriteBatch* original) {
  rocksdb::WriteBatch encoded;
  rocksdb::WriteBatch* batch = original;
  if (original == nullptr || std::ranges::any_of(edits, NeedsEncoding)) {
    EncodeBatch(edits, original, batch = &encoded);
  }
  tree_bytes_ += batch->GetDataSize();
  return tree_.Write(options, edits, batch);
}

Status Mapping::Get(const rocksdb::ReadOptions& options,
                    rocksdb::ColumnFamilyHandle* family, const Slice& key,
                    rocksdb::PinnableSlice* value) {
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
    status = tree_.db().Get(options, family, key, value);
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
  NoteRead();
  const Readers::Visit visit(values_->readers());
  {
    const auto gate = tree_.LockForRead();
    read_tree();
  }
  values_->Resolve(options, lookups);
}

Status Mapping::NewIterators(
    const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators) {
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
  const Readers::Visit visit(values_->readers());
  const rocksdb::Snapshot* snapshot = tree_.db().GetSnapshot();
  if (snapshot != nullptr) BeginView(snapshot, visit.epoch());
  return snapshot;
}

Status Mapping::DropFamily(rocksdb::ColumnFamilyHandle* family) {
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
        status = Status::Corruption(MessageOf(read.status));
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
  if (mount() != nullptr) mount()->collector().Pause(mover_);
}

void Mapping::ResumeCollector() {
  if (mount() != nullptr) mount()->collector().Resume(mover_);
}

Status Mapping::Sync() {
  return mount() != nullptr ? mount()->array().committer().Sync()
                            : Status::OK();
}

std::string Mapping::PurgeMarker() const {
  return (database_ + "/").append(kPurgeName);
}

}  // namespace kvraid
