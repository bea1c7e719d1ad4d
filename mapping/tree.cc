#include "mapping/tree.h"

#include <rocksdb/db.h>

#include <mutex>

#include "mapping/callbacks.h"

namespace kvraid {
namespace {

size_t HashOf(std::string_view key) {
  return std::hash<std::string_view>()(key);
}

}  // namespace

Status Tree::Write(const rocksdb::WriteOptions& options,
                   std::span<const Edit> edits, rocksdb::WriteBatch* batch) {
  const std::shared_lock gate(write_gate_);
  Status status = WriteIndexed(options, edits, batch);
  for (const Edit& edit : edits) {
    Touch(edit.kind == Edit::Kind::kDeleteRange ? std::nullopt
                                                : std::optional(edit.key));
  }
  if (options.disableWAL || !batch->GetWalTerminationPoint().is_cleared()) {
    has_unlogged_writes_ = true;
  }
  ++changes_;
  return status;
}

Status Tree::WriteIndexed(const rocksdb::WriteOptions& options,
                          std::span<const Edit> edits,
                          rocksdb::WriteBatch* batch) {
  if (!index_) return db_->Write(options, batch);
  std::vector<const Edit*> points;
  std::vector<const Edit*> ranges;
  for (const Edit& edit : edits) {
    const std::shared_ptr<const Family> family = families_.Find(edit.family);
    if (edit.kind == Edit::Kind::kLogData || !family ||
        !family->changes_only_by_writes())
      continue;
    (edit.kind == Edit::Kind::kDeleteRange ? ranges : points).push_back(&edit);
  }
  if (!ranges.empty()) index_->Suspend();
  for (const Edit* edit : points) index_->Begin({edit->family, edit->key});
  for (const Edit* edit : ranges) {
    if (!ForgetRange(*edit).ok()) index_->ForgetFamily(edit->family);
  }
  Status status = db_->Write(options, batch);
  for (const Edit* edit : points) {
    index_->End({edit->family, edit->key},
                status.ok() ? edit->location : std::nullopt);
  }
  if (!ranges.empty()) index_->Resume();
  return status;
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

Status Tree::ChangeWholesale(std::span<const uint32_t> families,
                             const std::function<Status()>& change) {
  // Held as for a compaction: the change may wait for background work, and
  // must not keep writers waiting behind a move.
  const std::shared_lock gate(compaction_gate_);
  if (index_) {
    index_->Suspend();
    for (const uint32_t family : families) index_->ForgetFamily(family);
  }
  Status status = change();
  if (index_) index_->Resume();
  const std::shared_lock marking(write_gate_);
  Touch(std::nullopt);
  ++changes_;
  return status;
}

std::shared_lock<Gate> Tree::LockForRead() {
  if (!families_.any_filtered()) return {};
  return std::shared_lock(read_gate_);
}

std::shared_lock<std::shared_mutex> Tree::LockForCompaction() {
  if (!families_.any_filtered()) return {};
  return std::shared_lock(compaction_gate_);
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
  if (found.has_location()) *stored = found;
  return Status::OK();
}

void Tree::BeginCensus() {
  // A census is renewed before a quarter of the keys have been written.
  constexpr uint64_t kBitsPerKey = 4;
  constexpr uint64_t kMostKeys = 60'000'000;
  uint64_t keys = 0;
  db_->GetAggregatedIntProperty(rocksdb::DB::Properties::kEstimateNumKeys,
                                &keys);
  auto fresh =
      std::make_unique<TouchedKeys>(kBitsPerKey * std::min(keys, kMostKeys));
  const std::unique_lock no_writers(write_gate_);
  touched_in_census_.swap(fresh);
}

void Tree::AdoptCensus() {
  const std::unique_lock no_writers(write_gate_);
  touched_since_census_ = std::move(touched_in_census_);
}

bool Tree::IsAsCounted(const Family& family, std::string_view key) const {
  // A compaction may merge operands that the census saw over the location.
  return family.changes_only_by_writes() && !family.merges &&
         !touched_since_census_->MayHold(HashOf(key));
}

void Tree::Watch() {
  auto fresh = std::make_unique<TouchedKeys>(1 << 13);
  const std::unique_lock no_writers(write_gate_);
  touched_in_round_.swap(fresh);
}

Status Tree::WriteMoves(std::span<Relocation> moves,
                        const std::function<Status(Relocation&)>& merge) {
  const std::unique_lock no_compaction(compaction_gate_, std::try_to_lock);
  if (!no_compaction) return Status::Incomplete();
  const std::unique_lock no_writers(write_gate_);
  std::unique_lock no_readers(read_gate_, std::defer_lock);
  if (families_.any_filtered()) no_readers.lock();

  std::vector<Edit> puts;
  for (Relocation& move : moves) {
    if (move.merged || !move.family->changes_only_by_writes() ||
        touched_in_round_->MayHold(HashOf(move.put.key))) {
      std::optional<StoredValue> now;
      KVRAID_RETURN_IF_ERROR(Probe(*move.family, move.put.key, &now));
      if (!now || now->location != move.from) continue;
      if (move.merged || now->kind == StoredValue::Kind::kMergedOverLocation) {
        KVRAID_RETURN_IF_ERROR(merge(move));
      }
    }
    puts.push_back(move.put);
  }
  if (puts.empty()) return Status::OK();
  rocksdb::WriteBatch batch;
  EncodeBatch(puts, nullptr, &batch);
  rocksdb::WriteOptions options;
  options.ignore_missing_column_families = true;
  // A filter may be reading, and a stall would wait for it.
  options.no_slowdown = no_readers.owns_lock();
  return WriteIndexed(options, puts, &batch);
}

Status Tree::LogWrites() {
  if (has_unlogged_writes_.exchange(false)) {
    const std::vector<std::shared_ptr<const Family>> families = families_.All();
    std::vector<rocksdb::ColumnFamilyHandle*> handles;
    handles.reserve(families.size());
    for (const auto& family : families) handles.push_back(family->handle.get());
    rocksdb::FlushOptions options;
    options.allow_write_stall = true;
    if (Status status = db_->Flush(options, handles); !status.ok()) {
      has_unlogged_writes_ = true;
      return status;
    }
  }
  return db_->FlushWAL(/*sync=*/false);
}

Status Tree::Scan(const Family& family, const Slice* begin, const Slice* end,
                  const std::function<bool(const Slice&, const Slice&)>& visit,
                  bool fill_cache) const {
  rocksdb::ReadOptions options;
  options.total_order_seek = true;
  options.fill_cache = fill_cache;
  options.iterate_upper_bound = end;
  if (begin == nullptr && end == nullptr) options.readahead_size = 1 << 20;
  const MergeScope probing(MergeScope::Mode::kProbe);
  const std::unique_ptr<rocksdb::Iterator> entries(
      db_->NewIterator(options, family.handle.get()));
  for (begin != nullptr ? entries->Seek(*begin) : entries->SeekToFirst();
       entries->Valid(); entries->Next()) {
    if (!visit(entries->key(), entries->value())) return Status::Aborted();
  }
  return entries->status();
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

void Tree::Touch(std::optional<std::string_view> key) {
  const size_t hash = key ? HashOf(*key) : 0;
  for (TouchedKeys* touched :
       {touched_since_census_.get(), touched_in_census_.get(),
        touched_in_round_.get()}) {
    if (touched != nullptr) key ? touched->Add(hash) : touched->AddAll();
  }
}

}  // namespace kvraid
