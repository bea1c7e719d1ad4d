#include "plugin/db/get_methods.h"

#include <algorithm>

namespace kvraid {

Status GetMethods::Get(const ReadOptions& options, ColumnFamilyHandle* family,
                       const Slice& key, PinnableSlice* value,
                       std::string* timestamp) {
  ClearTimestamps(timestamp, 1);
  const Counters::Read counted(mapping_->counters(),
                               Counters::Read::Kind::kGet);
  Status status = mapping_->reader().Get(options, family, key, value);
  counted.Found(status.ok() ? value->size() : 0);
  return status;
}

Status GetMethods::GetEntity(const ReadOptions& options,
                             ColumnFamilyHandle* family, const Slice& key,
                             rocksdb::PinnableWideColumns* columns) {
  // Let the tree refuse the call, in its own words.
  if (columns == nullptr) return db_->GetEntity(options, family, key, columns);
  Status status;
  const Counters::Read counted(mapping_->counters(),
                               Counters::Read::Kind::kGet);
  counted.Found(ReadEntities(
      options, 1, [&](size_t) { return KeyIn(family, key); }, columns, &status,
      [&] { status = db_->GetEntity(options, family, key, columns); }));
  return status;
}

Status GetMethods::GetMergeOperands(const ReadOptions& options,
                                    ColumnFamilyHandle* family,
                                    const Slice& key, PinnableSlice* operands,
                                    rocksdb::GetMergeOperandsOptions* limits,
                                    int* count) {
  // Only the first result, which is the base value, can be a location. Operands
  // stay in the tree.
  PinnableSlice first;
  Status read;
  *count = 0;
  mapping_->reader().Read(options, {{KeyIn(family, key), &first, &read}}, [&] {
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

void GetMethods::MultiGet(const ReadOptions& options, size_t count,
                          ColumnFamilyHandle** families, const Slice* keys,
                          PinnableSlice* values, std::string* timestamps,
                          Status* statuses, bool sorted) {
  ClearTimestamps(timestamps, count);
  const auto key_at = [&](size_t i) { return KeyIn(families[i], keys[i]); };
  ReadMany(options, count, key_at, values, statuses, [&] {
    db_->MultiGet(options, count, families, keys, values, statuses, sorted);
  });
}

bool GetMethods::KeyMayExist(const ReadOptions& options,
                             ColumnFamilyHandle* family, const Slice& key,
                             std::string* value, bool* value_found) {
  ReadOptions cached_only = options;
  cached_only.read_tier = rocksdb::kBlockCacheTier;
  PinnableSlice pinned;
  Status status;
  bool may_exist = true;
  mapping_->reader().Read(
      cached_only, {{KeyIn(family, key), &pinned, &status}}, [&] {
        bool found = false;
        may_exist =
            db_->KeyMayExist(options, family, key, pinned.GetSelf(), &found);
        pinned.PinSelf();
        if (!may_exist || !found) status = Status::Incomplete();
        // RocksDB answers false after any error, such as a merge over a value
        // that cannot be read. So check that the key is really absent.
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

uint64_t GetMethods::ReadEntities(
    const ReadOptions& options, size_t count,
    const std::function<FamilyKey(size_t)>& key_at,
    rocksdb::PinnableWideColumns* entities, Status* statuses,
    const std::function<void()>& read_tree) {
  std::vector<PinnableSlice> values(count);
  std::vector<Lookup> lookups(count);
  std::vector<bool> encoded(count);
  for (size_t i = 0; i < count; ++i)
    lookups[i] = {key_at(i), &values[i], &statuses[i]};
  mapping_->reader().Read(options, lookups, [&] {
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

void GetMethods::ReadMany(const ReadOptions& options, size_t count,
                          const std::function<FamilyKey(size_t)>& key_at,
                          PinnableSlice* values, Status* statuses,
                          const std::function<void()>& read_tree) {
  std::vector<Lookup> lookups(count);
  for (size_t i = 0; i < count; ++i) {
    lookups[i] = {key_at(i), &values[i], &statuses[i]};
  }
  const Counters::Read counted(mapping_->counters(),
                               Counters::Read::Kind::kMultiGet);
  mapping_->reader().Read(options, lookups, [&] {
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

#if !KVRAID_ROCKSDB_SINCE(9, 0)
std::vector<Status> GetMethods::MultiGet(const ReadOptions& options,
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

void GetMethods::MultiGet(const ReadOptions& options,
                          ColumnFamilyHandle* family, size_t count,
                          const Slice* keys, PinnableSlice* values,
                          Status* statuses, bool sorted) {
  const auto key_at = [&](size_t i) { return KeyIn(family, keys[i]); };
  ReadMany(options, count, key_at, values, statuses, [&] {
    db_->MultiGet(options, family, count, keys, values, statuses, sorted);
  });
}

#endif

#if KVRAID_ROCKSDB_SINCE(8, 0)
void GetMethods::MultiGetEntity(const ReadOptions& options, size_t count,
                                ColumnFamilyHandle** families,
                                const Slice* keys,
                                rocksdb::PinnableWideColumns* entities,
                                Status* statuses, bool sorted) {
  if (families == nullptr || keys == nullptr || entities == nullptr ||
      std::count(families, families + count, nullptr) > 0) {
    std::fill_n(
        statuses, count,
        Status::InvalidArgument("MultiGetEntity was given a null pointer"));
    return;
  }
  const auto key_at = [&](size_t i) { return KeyIn(families[i], keys[i]); };
  const Counters::Read counted(mapping_->counters(),
                               Counters::Read::Kind::kMultiGet);
  counted.Found(ReadEntities(options, count, key_at, entities, statuses, [&] {
    db_->MultiGetEntity(options, count, families, keys, entities, statuses,
                        sorted);
  }));
}
#endif

#if KVRAID_ROCKSDB_SINCE(8, 9)
Status GetMethods::GetEntity(const ReadOptions& options, const Slice& key,
                             rocksdb::PinnableAttributeGroups* groups) {
  const auto lacks_family = [](const auto& group) {
    return group.column_family() == nullptr;
  };
  // Let the tree refuse the call, in its own words.
  if (groups == nullptr || std::ranges::any_of(*groups, lacks_family))
    return db_->GetEntity(options, key, groups);
  MultiGetEntity(options, 1, &key, groups);
  return Status::OK();
}

void GetMethods::MultiGetEntity(const ReadOptions& options, size_t count,
                                const Slice* keys,
                                rocksdb::PinnableAttributeGroups* groups) {
  Handles families;
  std::vector<Slice> each_key;
  for (size_t i = 0; i < count; ++i) {
    for (const rocksdb::PinnableAttributeGroup& group : groups[i]) {
      families.push_back(group.column_family());
      each_key.push_back(keys != nullptr ? keys[i] : Slice());
    }
  }
  std::vector<rocksdb::PinnableWideColumns> entities(families.size());
  std::vector<Status> statuses(families.size());
  MultiGetEntity(options, families.size(), families.data(),
                 keys != nullptr ? each_key.data() : nullptr, entities.data(),
                 statuses.data(), /*sorted=*/false);
  for (size_t i = 0, next = 0; i < count; ++i) {
    for (rocksdb::PinnableAttributeGroup& group : groups[i]) {
      group.Reset();
      group.SetStatus(statuses[next]);
      group.SetColumns(std::move(entities[next++]));
    }
  }
}
#endif

}  // namespace kvraid
