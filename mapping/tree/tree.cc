#include "mapping/tree/tree.h"

#include <rocksdb/db.h>

#include <algorithm>
#include <mutex>
#include <shared_mutex>

#include "mapping/encoding/location_scan.h"
#include "mapping/encoding/merge_scope.h"

namespace kvraid {

namespace {

// Whether a write that failed with `status` has surely not reached the WAL.
bool WasRefused(const Status& status) {
  return status.IsIncomplete() || status.IsBusy() || status.IsTryAgain() ||
         status.IsExpired() || status.IsTxnNotPrepared();
}

}  // namespace

Status Tree::Write(std::span<const Edit> edits, bool unlogged, Writing write) {
  const std::shared_lock lock(write_mutex_);
  if (unlogged) ++unlogged_begun_;
  Status status = WriteIndexed(edits, write);
  if (unlogged) ++unlogged_ended_;
  if (!status.ok() && !WasRefused(status)) has_failed_write_ = true;
  ++writes_;
  ++changes_;
  return status;
}

Status Tree::WriteIndexed(std::span<const Edit> edits, Writing write) {
  if (!index_) return WriteFingerprinted(edits, write);
  std::vector<const Edit*> points;
  std::vector<const Edit*> ranges;
  for (const Edit& edit : edits) {
    const std::shared_ptr<const Family> family = families_.Find(edit.family);
    if (!edit.has_key() || !family || !family->changes_only_by_writes())
      continue;
    (edit.kind == Edit::Kind::kDeleteRange ? ranges : points).push_back(&edit);
  }
  if (!ranges.empty()) index_->Suspend();
  for (const Edit* edit : points) index_->Begin({edit->family, edit->key});
  for (const Edit* edit : ranges) {
    if (!ForgetRange(*edit).ok()) index_->ForgetFamily(edit->family);
  }
  Status status = write();
  for (const Edit* edit : points) {
    index_->End({edit->family, edit->key},
                status.ok() ? edit->location : std::nullopt);
  }
  if (!ranges.empty()) index_->Resume();
  return status;
}

Status Tree::WriteFingerprinted(std::span<const Edit> edits, Writing write) {
  const std::shared_ptr<FingerprintIndex> index = fingerprints();
  if (!index) return write();
  if (std::ranges::count(edits, Edit::Kind::kDeleteRange, &Edit::kind) > 0) {
    DropFingerprints();
    return write();
  }
  for (const Edit& edit : edits) {
    if (edit.has_key()) index->Begin({edit.family, edit.key});
  }
  Status status = write();
  if (!status.ok() && !WasRefused(status)) DropFingerprints();
  std::shared_ptr<const Family> family;
  for (const Edit& edit : edits) {
    if (!edit.has_key()) continue;
    if (!family || family->id != edit.family)
      family = families_.Find(edit.family);
    const bool known =
        status.ok() && family && family->changes_only_by_writes();
    index->End({edit.family, edit.key}, known ? edit.location : std::nullopt);
  }
  return status;
}

std::shared_ptr<FingerprintIndex> Tree::fingerprints() const {
  if (!has_fingerprints_) return nullptr;
  MutexLock lock(mutex_);
  return fingerprints_;
}

bool Tree::UseFingerprints(std::shared_ptr<FingerprintIndex> index) {
  // Writes that are under way would not update the index, so this waits for
  // them. New writers wait meanwhile, so the timeout is short.
  const std::unique_lock no_writers(write_mutex_,
                                    std::chrono::milliseconds(50));
  MutexLock lock(mutex_);
  if (!no_writers || bulk_changes_ > 0 || has_failed_write_) return false;
  fingerprints_.swap(index);
  return has_fingerprints_ = true;
}

void Tree::DropFingerprints() {
  std::shared_ptr<FingerprintIndex> dropped;  // Released after the lock.
  MutexLock lock(mutex_);
  dropped.swap(fingerprints_);
  has_fingerprints_ = false;
}

void Tree::CheckFingerprints() {
  if (const auto index = fingerprints(); index && !index->SuitsCache())
    DropFingerprints();
}

Status Tree::ForgetRange(const Edit& edit) {
  const std::shared_ptr<const Family> family = families_.Find(edit.family);
  if (!family) return Status::OK();
  const Slice begin = edit.key;
  const Slice end = edit.value;
  return Scan(*family, &begin, &end, [&](const Slice& key, const Slice&) {
    index_->Forget({edit.family, key.ToStringView()});
    return true;
  });
}

Status Tree::RunBulkChange(std::span<const uint32_t> families,
                           const std::function<Status()>& change) {
  if (index_) {
    index_->Suspend();
    for (const uint32_t family : families) index_->ForgetFamily(family);
  }
  ++bulk_changes_;
  DropFingerprints();
  Status status = change();
  --bulk_changes_;
  if (index_) index_->Resume();

  ++changes_;
  return status;
}

bool Tree::AwaitChanges() {
  // New writers wait meanwhile, so the timeout is short.
  const std::unique_lock no_writers(write_mutex_,
                                    std::chrono::milliseconds(50));
  return no_writers && bulk_changes_ == 0;
}

Status Tree::DeleteIfAt(const Family& family, std::string_view key,
                        const Location& location) {
  const std::unique_lock no_writers(write_mutex_);
  std::optional<StoredValue> now;
  KVRAID_RETURN_IF_ERROR(Probe(family, key, &now));
  if (!now || now->location != location) return Status::OK();
  const Edit deletion{Edit::Kind::kDelete, family.id, key};
  rocksdb::WriteBatch batch;
  EncodeBatch({&deletion, 1}, nullptr, &batch);
  return WriteIndexed({&deletion, 1}, [&] { return db_->Write({}, &batch); });
}

bool Tree::IsAboutToStop() const {
  return std::ranges::any_of(families_.All(), [this](const auto& family) {
    std::string tables;
    return family->compacts &&
           db_->GetProperty(family->handle.get(), "rocksdb.num-files-at-level0",
                            &tables) &&
           std::stoi(tables) >= std::max(1, family->level0_limit);
  });
}

Status Tree::FlushAll(bool wait) {
  const std::vector<std::shared_ptr<const Family>> families = families_.All();
  std::vector<rocksdb::ColumnFamilyHandle*> handles;
  handles.reserve(families.size());
  for (const auto& family : families) handles.push_back(family->handle.get());
  rocksdb::FlushOptions options;
  options.wait = wait;
  options.allow_write_stall = true;
  const auto flush = [&] { return db_->Flush(options, handles); };
  return wait ? FlushBy(flush) : flush();
}

Status Tree::FlushBy(const std::function<Status()>& flush) {
  const uint64_t ended = unlogged_ended_;
  KVRAID_RETURN_IF_ERROR(flush());
  // A slower, concurrent flush may set the count back, which only costs another
  // flush.
  unlogged_flushed_ = ended;
  return Status::OK();
}

Status Tree::Probe(const Family& family, std::string_view key,
                   std::optional<StoredValue>* stored) const {
  stored->reset();
  if (index_ && family.changes_only_by_writes()) {
    if (const std::optional<Location> location =
            index_->Find({family.id, key})) {
      *stored = {StoredValue::Kind::kLocation, {}, *location};
      return Status::OK();
    }
  }
  const MergeScope probing(MergeScope::Mode::kProbe);
  rocksdb::PinnableSlice bytes;
  const Status status = db_->Get({}, family.handle.get(), key, &bytes);
  if (!status.ok()) return status.IsNotFound() ? Status::OK() : status;
  const StoredValue found = StoredValue::Decode(bytes.ToStringView());
  if (found.has_location()) *stored = {found.kind, {}, found.location};
  return Status::OK();
}

Status Tree::Scan(const Family& family, const Slice* begin, const Slice* end,
                  const std::function<bool(const Slice&, const Slice&)>& visit,
                  bool fill_cache) const {
  rocksdb::ReadOptions options = ScanOptions();
  options.fill_cache = fill_cache;
  options.iterate_upper_bound = end;
  if (begin != nullptr || end != nullptr) options.readahead_size = 0;
  const MergeScope probing(MergeScope::Mode::kProbe);
  const std::unique_ptr<rocksdb::Iterator> entries(
      db_->NewIterator(options, family.handle.get()));
  for (begin != nullptr ? entries->Seek(*begin) : entries->SeekToFirst();
       entries->Valid(); entries->Next()) {
    if (!visit(entries->key(), entries->value())) return Status::Aborted();
  }
  return entries->status();
}

Status Tree::ForEachLocation(
    const std::function<bool(const Location&)>& visit) const {
  for (const Location& location : prepared_.Locations()) {
    if (!visit(location)) return Status::Aborted();
  }
  const MergeScope probing(MergeScope::Mode::kProbe);
  for (const auto& family : families_.All()) {
    const std::unique_ptr<rocksdb::Iterator> entries(
        db_->NewIterator(ScanOptions(), family->handle.get()));
    KVRAID_RETURN_IF_ERROR(ScanLocations(*entries, visit));
  }
  return Status::OK();
}

bool Tree::IsWorthCaching() const {
  using Properties = rocksdb::DB::Properties;
  constexpr uint64_t kLeastWorthwhile = 1 << 20;
  uint64_t tables = 0;
  uint64_t cache = 0;
  return !index_ &&
         db_->GetAggregatedIntProperty(Properties::kLiveSstFilesSize,
                                       &tables) &&
         db_->GetIntProperty(Properties::kBlockCacheCapacity, &cache) &&
         tables >= kLeastWorthwhile && tables <= cache / 2;
}

Status Tree::LoadIndex() {
  if (!index_) return Status::OK();
  for (const auto& family : families_.All()) {
    if (!family->changes_only_by_writes()) continue;
    KVRAID_RETURN_IF_ERROR(Scan(
        *family, nullptr, nullptr, [&](const Slice& key, const Slice& bytes) {
          const StoredValue stored = StoredValue::Decode(bytes.ToStringView());
          if (stored.kind == StoredValue::Kind::kLocation) {
            index_->Begin({family->id, key.ToStringView()});
            index_->End({family->id, key.ToStringView()}, stored.location);
          }
          return true;
        }));
  }
  return Status::OK();
}

void Tree::Reindex(const Family& family, std::string_view key) {
  index_->Begin({family.id, key});
  std::optional<StoredValue> stored;
  const bool plain = Probe(family, key, &stored).ok() && stored &&
                     stored->kind == StoredValue::Kind::kLocation;
  index_->End({family.id, key},
              plain ? std::optional(stored->location) : std::nullopt);
}

}  // namespace kvraid
