#include "plugin/db/packed_db.h"

#include <algorithm>

#include "mapping/callbacks/merge_operator.h"
#include "mapping/read/update_iterator.h"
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
                     const Slice& key, PinnableSlice* value,
                     std::string* timestamp) {
  ClearTimestamps(timestamp, 1);
  const Counters::Read counted(mapping_->counters(),
                               Counters::Read::Kind::kGet);
  Status status = mapping_->Get(options, family, key, value);
  counted.Found(status.ok() ? value->size() : 0);
  return status;
}

Status PackedDb::GetEntity(const ReadOptions& options,
                           ColumnFamilyHandle* family, const Slice& key,
                           rocksdb::PinnableWideColumns* columns) {
  if (columns == nullptr)
    return db_->GetEntity(options, family, key, columns);  // Refused.
  Status status;
  const Counters::Read counted(mapping_->counters(),
                               Counters::Read::Kind::kGet);
  counted.Found(ReadEntities(
      options, 1, [&](size_t) { return KeyIn(family, key); }, columns, &status,
      [&] { status = db_->GetEntity(options, family, key, columns); }));
  return status;
}

uint64_t PackedDb::ReadEntities(const ReadOptions& options, size_t count,
                                const std::function<FamilyKey(size_t)>& key_at,
                                rocksdb::PinnableWideColumns* entities,
                                Status* statuses,
                                const std::function<void()>& read_tree) {
  std::vector<PinnableSlice> values(count);
  std::vector<Lookup> lookups(count);
  std::vector<bool> encoded(count);
  for (size_t i = 0; i < count; ++i)
    lookups[i] = {key_at(i), &values[i], &statuses[i]};
  mapping_->Read(options, lookups, [&] {
    std::for_each_n(entities, count, [](auto& entity) { entity.Reset(); });
    read_tree();
    for (size_t i = 0; i < count; ++i) {
      const rocksdb::WideColumns& found = entities[i].columns();
      encoded[i] = statuses[i].ok() && found.size() == 1 &&
                   IsEncoded(found[0].value().ToStringView());
      if (encoded[i]) values[i].PinSelf(found[0].value());
    }
  });
  uint64_t bytes = 0;
  for (size_t i = 0; i < count; ++i) {
    if (encoded[i]) entities[i].Reset();
    if (encoded[i] && statuses[i].ok())
      entities[i].SetPlainValue(Slice(values[i]));
    for (const rocksdb::WideColumn& column : entities[i].columns())
      bytes += column.name().size() + column.value().size();
  }
  return bytes;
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
  const Counters::Read counted(mapping_->counters(),
                               Counters::Read::Kind::kMultiGet);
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
  uint64_t found = 0;
  for (size_t i = 0; i < count; ++i)
    found += statuses[i].ok() ? values[i].size() : 0;
  counted.Found(found);
}

void PackedDb::MultiGet(const ReadOptions& options, size_t count,
                        ColumnFamilyHandle** families, const Slice* keys,
                        PinnableSlice* values, std::string* timestamps,
                        Status* statuses, bool sorted) {
  ClearTimestamps(timestamps, count);
  const auto key_at = [&](size_t i) { return KeyIn(families[i], keys[i]); };
  ReadMany(options, count, key_at, values, statuses, [&] {
    db_->MultiGet(options, count, families, keys, values, statuses, sorted);
  });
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
  return mapping_->GetSnapshot([this] { return db_->GetSnapshot(); });
}

void PackedDb::ReleaseSnapshot(const rocksdb::Snapshot* snapshot) {
  mapping_->ReleaseSnapshot(snapshot);
}

Status PackedDb::GetUpdatesSince(
    rocksdb::SequenceNumber sequence,
    std::unique_ptr<rocksdb::TransactionLogIterator>* iterator,
    const rocksdb::TransactionLogIterator::ReadOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  std::unique_ptr<rocksdb::TransactionLogIterator> log;
  const Status status = db_->GetUpdatesSince(sequence, &log, options);
  if (!log) return status;
  *iterator = NewUpdateIterator(std::move(log), mapping_->values());
  return status.ok() ? (*iterator)->status() : status;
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
