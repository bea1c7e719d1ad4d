#include "mapping/read/reader.h"

#include <rocksdb/db.h>

#include "mapping/callbacks/merge_operator.h"
#include "mapping/encoding/location_scan.h"
#include "mapping/encoding/merge_scope.h"
#include "mapping/values/batched_reads.h"

namespace kvraid {
namespace {

// Whether the database may have a FingerprintIndex.
bool MayIndex(Values& values) {
  return values.packer() != nullptr && values.cache().block_cache() &&
         values.directory().mount->array().options().mapping ==
             ArrayOptions::Mapping::kAuto;
}

}  // namespace

Reader::Reader(Tree& tree, Values& values, PinnedStates& pinned_states,
               Liveness* liveness, const Counters& counters, bool read_only)
    : tree_(tree),
      values_(values),
      pinned_states_(pinned_states),
      liveness_(liveness),
      counters_(counters),
      read_only_(read_only),
      iterators_{tree, values, counters,
                 values.packer() != nullptr ? &pinned_states : nullptr},
      warmer_(tree, values, MayIndex(values)) {}

Status Reader::Get(const rocksdb::ReadOptions& options,
                   rocksdb::ColumnFamilyHandle* family, const Slice& key,
                   rocksdb::PinnableSlice* value) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  if (liveness_ != nullptr) liveness_->OnRead();
  warmer_.OnGet();
  const FamilyKey sought = KeyIn(family, key);
  // The indexes in memory know only the latest state, as a plain read sees it.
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
      OnFoundInTree(sought, value->ToStringView(), fingerprints.get(), now);
  }
  const Lookup lookup{sought, value, &status};
  values_.Resolve(options, {&lookup, 1});
  if (IsMissingValue(status)) {
    Read(options, {lookup}, [&] {
      value->Reset();
      status = tree_.db().Get(options, family, key, value);
    });
  }
  return status;
}

void Reader::Read(const rocksdb::ReadOptions& options,
                  const std::vector<Lookup>& lookups,
                  const std::function<void()>& read_tree) {
  if (owner_.in_child()) {
    for (const Lookup& lookup : lookups) *lookup.status = owner_.Check();
    return;
  }
  OnRead();
  const auto read = [&] {
    read_tree();
    for (const Lookup& lookup : lookups)
      *lookup.status = ExplainFailedMerge(*lookup.status);
    values_.Resolve(options, lookups);
  };
  read();
  ReadAgainWhileMissing(lookups, [&] {
    const Status status = PrepareToReadAgain(options);
    if (status.ok()) return read();
    for (const Lookup& lookup : lookups) *lookup.status = status;
  });
}

Status Reader::NewIterators(
    const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  OnRead();
  return NewValueIterators(iterators_, options, families, iterators);
}

Status Reader::VerifyValues() {
  BatchedReads reads(values_, [](const std::string&, const RecordRead& read) {
    return read.status.IsNotFound() ? MissingValue(read.status) : read.status;
  });
  const MergeScope probing(MergeScope::Mode::kProbe);
  for (const auto& family : tree_.families().All()) {
    std::vector<rocksdb::Iterator*> opened;
    std::vector<PinnedStates::Pin> pins;
    KVRAID_RETURN_IF_ERROR(pinned_states_.NewIterators(
        ScanOptions(), {family->handle.get()}, &opened, &pins));
    const std::unique_ptr<rocksdb::Iterator> entries(opened[0]);
    const Status scanned = ScanLocations(
        *entries,
        [&](const Location& location) { return reads.Add(location); });
    KVRAID_RETURN_IF_ERROR(reads.Finish());
    KVRAID_RETURN_IF_ERROR(scanned);
  }
  return Status::OK();
}

void Reader::OnRead() {
  if (liveness_ != nullptr) liveness_->OnRead();
  tree_.CheckFingerprints();
  warmer_.OnRead();
}

bool Reader::GetByFingerprint(const FingerprintIndex& index,
                              const rocksdb::ReadOptions& options,
                              FamilyKey key, rocksdb::PinnableSlice* value) {
  rocksdb::Statistics* statistics = counters_.statistics().get();
  const Deadline start = statistics != nullptr ? Clock::now() : Deadline();
  const std::optional<Location> location = index.Find(key);
  if (!location || !values_.TryGet(options, key, *location, value))
    return false;
  if (statistics != nullptr) {
    statistics->reportTimeToHistogram(
        rocksdb::DB_GET, (Clock::now() - start) / std::chrono::microseconds(1));
  }
  return true;
}

void Reader::OnFoundInTree(FamilyKey key, std::string_view stored,
                           FingerprintIndex* fingerprints, uint64_t read_at) {
  const StoredValue found = StoredValue::Decode(stored);
  if (found.kind != StoredValue::Kind::kLocation) return;
  const std::shared_ptr<const Family> family =
      tree_.families().Find(key.family);
  if (!family || !family->changes_only_by_writes()) return;
  if (tree_.index() != nullptr) tree_.Reindex(*family, key.bytes);
  if (fingerprints != nullptr)
    fingerprints->Offer(key, found.location, read_at);
  warmer_.OnMiss();
}

Status Reader::PrepareToReadAgain(const rocksdb::ReadOptions& options) {
  if (read_only_) {
    // A secondary instance may be half way through catching up. Taking this
    // lock waits until it has finished.
    const auto until_it_has = pinned_states_.LockForNewPin();
  }
  // A read of kPersistedTier skips the memtable, and so misses a write that is
  // only in the WAL, though that write has let the older value be collected.
  // After a flush the tables have that write.
  if (options.read_tier != rocksdb::kPersistedTier ||
      values_.packer() == nullptr)
    return Status::OK();
  // An array that has failed must not be flushed. See Mapping::CheckCanFlush().
  KVRAID_RETURN_IF_ERROR(values_.directory().mount->array().Failure());
  return liveness_->paused()
             ? Status::Incomplete(
                   "the persisted value is in the WAL, and flushes are paused")
             : tree_.FlushAll(/*wait=*/true);
}

}  // namespace kvraid
