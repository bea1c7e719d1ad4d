#include "plugin/db/packed_db.h"

#include <algorithm>

#include "mapping/callbacks.h"
#include "plugin/db/option_rules.h"

namespace kvraid {
namespace {

void ClearTimestamps(std::string* timestamps, size_t count) {
  if (timestamps != nullptr) std::fill_n(timestamps, count, std::string());
}

}  // namespace

Status PackedDb::Put(const WriteOptions& options, ColumnFamilyHandle* family,
                     const Slice& key, const Slice& value) {
  return WriteOne(options, Edit::Kind::kPut, family, key, value);
}

Status PackedDb::Merge(const WriteOptions& options, ColumnFamilyHandle* family,
                       const Slice& key, const Slice& value) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  const auto known = mapping_->tree().families().Find(family->GetID());
  if (known && !known->merges) {
    return Status::NotSupported("Provide a merge_operator when opening DB");
  }
  return WriteOne(options, Edit::Kind::kMerge, family, key, value);
}

Status PackedDb::Delete(const WriteOptions& options, ColumnFamilyHandle* family,
                        const Slice& key) {
  return WriteOne(options, Edit::Kind::kDelete, family, key, {});
}

Status PackedDb::SingleDelete(const WriteOptions& options,
                              ColumnFamilyHandle* family, const Slice& key) {
  return WriteOne(options, Edit::Kind::kSingleDelete, family, key, {});
}

Status PackedDb::DeleteRange(const WriteOptions& options,
                             ColumnFamilyHandle* family, const Slice& begin,
                             const Slice& end) {
  return WriteOne(options, Edit::Kind::kDeleteRange, family, begin, end);
}

Status PackedDb::PutEntity(const WriteOptions& options,
                           ColumnFamilyHandle* family, const Slice& key,
                           const rocksdb::WideColumns& columns) {
  // NOLINTNEXTLINE(bugprone-parent-virtual-call): it makes a batch for Write().
  return DB::PutEntity(options, family, key, columns);
}

Status PackedDb::WriteOne(const WriteOptions& options, Edit::Kind kind,
                          ColumnFamilyHandle* family, const Slice& key,
                          const Slice& value) {
  Edit edit{kind, family != nullptr ? family->GetID() : 0, key.ToStringView(),
            value.ToStringView()};
  if (edit.adds_data())
    KVRAID_RETURN_IF_ERROR(CheckSizes(edit.key, edit.value));
  return mapping_->Write(options, {&edit, 1}, nullptr);
}

Status PackedDb::Write(const WriteOptions& options,
                       rocksdb::WriteBatch* batch) {
  if (batch == nullptr) return db_->Write(options, batch);
  std::vector<Edit> edits;
  KVRAID_RETURN_IF_ERROR(ParseBatch(*batch, &edits));
  return mapping_->Write(options, edits, batch);
}

Status PackedDb::Get(const ReadOptions& options, ColumnFamilyHandle* family,
                     const Slice& key, PinnableSlice* value) {
  return mapping_->Get(options, family, key, value);
}

Status PackedDb::Get(const ReadOptions& options, ColumnFamilyHandle* family,
                     const Slice& key, PinnableSlice* value,
                     std::string* timestamp) {
  ClearTimestamps(timestamp, 1);
  return mapping_->Get(options, family, key, value);
}

Status PackedDb::GetEntity(const ReadOptions& options,
                           ColumnFamilyHandle* family, const Slice& key,
                           rocksdb::PinnableWideColumns* columns) {
  PinnableSlice value;
  Status status;
  bool encoded = false;
  mapping_->Read(options, {{KeyIn(family, key), &value, &status}}, [&] {
    columns->Reset();
    status = db_->GetEntity(options, family, key, columns);
    const rocksdb::WideColumns& found = columns->columns();
    encoded = status.ok() && found.size() == 1 &&
              IsEncoded(found[0].value().ToStringView());
    if (encoded) value.PinSelf(found[0].value());
  });
  if (encoded) columns->Reset();
  if (encoded && status.ok()) columns->SetPlainValue(value);
  return status;
}

Status PackedDb::GetMergeOperands(const ReadOptions& options,
                                  ColumnFamilyHandle* family, const Slice& key,
                                  PinnableSlice* operands,
                                  rocksdb::GetMergeOperandsOptions* limits,
                                  int* count) {
  // Only the first can be a location, since operands stay in the tree.
  PinnableSlice first;
  Status read;
  *count = 0;
  mapping_->Read(options, {{KeyIn(family, key), &first, &read}}, [&] {
    std::for_each_n(operands, *count, std::mem_fn(&PinnableSlice::Reset));
    read = db_->GetMergeOperands(options, family, key, operands, limits, count);
    if (read.ok() && *count > 0) first = std::move(operands[0]);
  });
  KVRAID_RETURN_IF_ERROR(read);
  if (*count > 0) operands[0] = std::move(first);
  for (int i = 1; i < *count; ++i) {
    Status status;
    const Lookup lookup{KeyIn(family, key), &operands[i], &status};
    mapping_->values().Resolve(options, {&lookup, 1});
    KVRAID_RETURN_IF_ERROR(status);
  }
  return Status::OK();
}

void PackedDb::ReadMany(const ReadOptions& options, size_t count,
                        const std::function<FamilyKey(size_t)>& key_at,
                        PinnableSlice* values, Status* statuses,
                        const std::function<void()>& read_tree) {
  std::vector<Lookup> lookups(count);
  for (size_t i = 0; i < count; ++i) {
    lookups[i] = {key_at(i), &values[i], &statuses[i]};
  }
  mapping_->Read(options, lookups, [&] {
    read_tree();
    uint64_t bytes = 0;
    for (const auto& [key, value, status] : lookups) {
      if (!status->ok()) continue;
      const StoredValue stored = StoredValue::Decode(value->ToStringView());
      if (bytes > options.value_size_soft_limit) {
        *status = Status::Aborted();
        value->Reset();
      }
      bytes += stored.value.size() + stored.location.size;
    }
  });
}

std::vector<Status> PackedDb::MultiGet(const ReadOptions& options,
                                       const Handles& families,
                                       const std::vector<Slice>& keys,
                                       std::vector<std::string>* values) {
  std::vector<Status> statuses(keys.size());
  std::vector<PinnableSlice> pinned(keys.size());
  const auto key_at = [&](size_t i) { return KeyIn(families[i], keys[i]); };
  ReadMany(options, keys.size(), key_at, pinned.data(), statuses.data(), [&] {
    std::ranges::move(db_->MultiGet(options, families, keys, values),
                      statuses.begin());
    values->resize(keys.size());
    for (size_t i = 0; i < keys.size(); ++i) {
      pinned[i].GetSelf()->swap((*values)[i]);
      pinned[i].PinSelf();
    }
  });
  values->resize(keys.size());
  for (size_t i = 0; i < keys.size(); ++i) {
    if (!statuses[i].ok()) continue;
    (*values)[i] = pinned[i].IsPinned() ? pinned[i].ToString()
                                        : std::move(*pinned[i].GetSelf());
  }
  return statuses;
}

std::vector<Status> PackedDb::MultiGet(const ReadOptions& options,
                                       const Handles& families,
                                       const std::vector<Slice>& keys,
                                       std::vector<std::string>* values,
                                       std::vector<std::string>* timestamps) {
  if (timestamps != nullptr) timestamps->assign(keys.size(), {});
  return MultiGet(options, families, keys, values);
}

void PackedDb::MultiGet(const ReadOptions& options, ColumnFamilyHandle* family,
                        size_t count, const Slice* keys, PinnableSlice* values,
                        Status* statuses, bool sorted) {
  const auto key_at = [&](size_t i) { return KeyIn(family, keys[i]); };
  ReadMany(options, count, key_at, values, statuses, [&] {
    db_->MultiGet(options, family, count, keys, values, statuses, sorted);
  });
}

void PackedDb::MultiGet(const ReadOptions& options, ColumnFamilyHandle* family,
                        size_t count, const Slice* keys, PinnableSlice* values,
                        std::string* timestamps, Status* statuses,
                        bool sorted) {
  ClearTimestamps(timestamps, count);
  MultiGet(options, family, count, keys, values, statuses, sorted);
}

void PackedDb::MultiGet(const ReadOptions& options, size_t count,
                        ColumnFamilyHandle** families, const Slice* keys,
                        PinnableSlice* values, Status* statuses, bool sorted) {
  const auto key_at = [&](size_t i) { return KeyIn(families[i], keys[i]); };
  ReadMany(options, count, key_at, values, statuses, [&] {
    db_->MultiGet(options, count, families, keys, values, statuses, sorted);
  });
}

void PackedDb::MultiGet(const ReadOptions& options, size_t count,
                        ColumnFamilyHandle** families, const Slice* keys,
                        PinnableSlice* values, std::string* timestamps,
                        Status* statuses, bool sorted) {
  ClearTimestamps(timestamps, count);
  MultiGet(options, count, families, keys, values, statuses, sorted);
}

bool PackedDb::KeyMayExist(const ReadOptions& options,
                           ColumnFamilyHandle* family, const Slice& key,
                           std::string* value, bool* value_found) {
  ReadOptions cached_only = options;
  cached_only.read_tier = rocksdb::kBlockCacheTier;
  PinnableSlice pinned;
  Status status;
  bool may_exist = true;
  mapping_->Read(cached_only, {{KeyIn(family, key), &pinned, &status}}, [&] {
    bool found = false;
    may_exist =
        db_->KeyMayExist(options, family, key, pinned.GetSelf(), &found);
    pinned.PinSelf();
    if (!may_exist || !found) status = Status::Incomplete();
    // RocksDB says no for any error, such as a merge over an unreadable value.
    const auto known =
        mapping_->tree().families().Find(KeyIn(family, key).family);
    if (!may_exist && known && known->merges) {
      PinnableSlice unused;
      may_exist = !db_->Get(cached_only, family, key, &unused).IsNotFound();
    }
  });
  if (value_found != nullptr) *value_found = status.ok();
  if (value != nullptr && status.ok()) *value = pinned.ToString();
  return may_exist;
}

bool PackedDb::KeyMayExist(const ReadOptions& options,
                           ColumnFamilyHandle* family, const Slice& key,
                           std::string* value, std::string* timestamp,
                           bool* value_found) {
  ClearTimestamps(timestamp, 1);
  return KeyMayExist(options, family, key, value, value_found);
}

rocksdb::Iterator* PackedDb::NewIterator(const ReadOptions& options,
                                         ColumnFamilyHandle* family) {
  std::vector<rocksdb::Iterator*> iterators;
  const Status status = mapping_->NewIterators(options, {family}, &iterators);
  return status.ok() ? iterators[0] : rocksdb::NewErrorIterator(status);
}

Status PackedDb::NewIterators(const ReadOptions& options,
                              const Handles& families,
                              std::vector<rocksdb::Iterator*>* iterators) {
  return mapping_->NewIterators(options, families, iterators);
}

const rocksdb::Snapshot* PackedDb::GetSnapshot() {
  return mapping_->GetSnapshot();
}

void PackedDb::ReleaseSnapshot(const rocksdb::Snapshot* snapshot) {
  mapping_->ReleaseSnapshot(snapshot);
}

Status PackedDb::GetUpdatesSince(
    rocksdb::SequenceNumber /*sequence*/,
    std::unique_ptr<rocksdb::TransactionLogIterator>* /*iterator*/,
    const rocksdb::TransactionLogIterator::ReadOptions& /*options*/) {
  return NeedsFilesMode("GetUpdatesSince");
}

Status PackedDb::StartTrace(
    const rocksdb::TraceOptions& /*options*/,
    std::unique_ptr<rocksdb::TraceWriter>&& /*writer*/) {
  return NeedsFilesMode("tracing");
}

Status PackedDb::NewDefaultReplayer(
    const Handles& /*handles*/,
    std::unique_ptr<rocksdb::TraceReader>&& /*reader*/,
    std::unique_ptr<rocksdb::Replayer>* /*replayer*/) {
  return NeedsFilesMode("replaying a trace");
}

}  // namespace kvraid
