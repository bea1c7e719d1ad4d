#include <rocksdb/utilities/write_batch_with_index.h>

#include <algorithm>

#include "plugin/db/multi_family_iterator.h"
#include "plugin/db/packed_db.h"

namespace kvraid {

#if KVRAID_ROCKSDB_SINCE(9, 0)
Status PackedDb::EnableFileDeletions() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  copy_parts_->Release(/*force=*/false);
  return db_->EnableFileDeletions();
}
#else
Status PackedDb::EnableFileDeletions(bool force) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  copy_parts_->Release(force);
  return db_->EnableFileDeletions(force);
}

Status PackedDb::Get(const ReadOptions& options, ColumnFamilyHandle* family,
                     const Slice& key, PinnableSlice* value) {
  return Get(options, family, key, value, nullptr);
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
  if (timestamps != nullptr) std::fill_n(timestamps, count, std::string());
  MultiGet(options, family, count, keys, values, statuses, sorted);
}

void PackedDb::MultiGet(const ReadOptions& options, size_t count,
                        ColumnFamilyHandle** families, const Slice* keys,
                        PinnableSlice* values, Status* statuses, bool sorted) {
  MultiGet(options, count, families, keys, values, nullptr, statuses, sorted);
}
#endif

#if KVRAID_ROCKSDB_SINCE(8, 0)
void PackedDb::MultiGetEntity(const ReadOptions& options,
                              ColumnFamilyHandle* family, size_t count,
                              const Slice* keys,
                              rocksdb::PinnableWideColumns* entities,
                              Status* statuses, bool sorted) {
  Handles families(count, family);
  MultiGetEntity(options, count, families.data(), keys, entities, statuses,
                 sorted);
}

void PackedDb::MultiGetEntity(const ReadOptions& options, size_t count,
                              ColumnFamilyHandle** families, const Slice* keys,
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

#if KVRAID_ROCKSDB_SINCE(8, 3)
Status PackedDb::ClipColumnFamily(ColumnFamilyHandle* family,
                                  const Slice& begin, const Slice& end) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  // RocksDB drops the files outside the range before it deletes the rest.
  const KeyRange outside[] = {{nullptr, &begin}, {&end, nullptr}};
  return mapping_->DeleteFiles(family, outside, [&] {
    return db_->ClipColumnFamily(family, begin, end);
  });
}
#endif

#if KVRAID_ROCKSDB_SINCE(8, 4)
Status PackedDb::WaitForCompact(const rocksdb::WaitForCompactOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  rocksdb::WaitForCompactOptions own = options;
  bool closes = false;
#if KVRAID_ROCKSDB_SINCE(8, 6)
  closes = std::exchange(own.close_db, false);
#endif
  KVRAID_RETURN_IF_ERROR(db_->WaitForCompact(own));
  return closes ? Close() : Status::OK();
}

Status PackedDb::CreateColumnFamilyWithImport(
    const rocksdb::ColumnFamilyOptions& options, const std::string& name,
    const rocksdb::ImportColumnFamilyOptions& import,
    const std::vector<const rocksdb::ExportImportFilesMetaData*>& metadata,
    ColumnFamilyHandle** handle) {
  return Import(options, metadata, handle,
                [&](const rocksdb::ColumnFamilyOptions& adapted) {
                  return db_->CreateColumnFamilyWithImport(
                      adapted, name, import, metadata, handle);
                });
}
#endif

#if KVRAID_ROCKSDB_SINCE(8, 9)
Status PackedDb::GetEntity(const ReadOptions& options, const Slice& key,
                           rocksdb::PinnableAttributeGroups* groups) {
  const auto lacks_family = [](const auto& group) {
    return group.column_family() == nullptr;
  };
  if (groups == nullptr || std::ranges::any_of(*groups, lacks_family))
    return db_->GetEntity(options, key, groups);  // Refused.
  MultiGetEntity(options, 1, &key, groups);
  return Status::OK();
}

void PackedDb::MultiGetEntity(const ReadOptions& options, size_t count,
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

#if KVRAID_ROCKSDB_SINCE(9, 2)
std::unique_ptr<rocksdb::Iterator> PackedDb::NewCoalescingIterator(
    const ReadOptions& options, const Handles& families) {
  return CoalesceFamilies(
      [&](auto* each) { return NewIterators(options, families, each); },
      families);
}

std::unique_ptr<rocksdb::AttributeGroupIterator>
PackedDb::NewAttributeGroupIterator(const ReadOptions& options,
                                    const Handles& families) {
  return GroupFamilies(
      [&](auto* each) { return NewIterators(options, families, each); },
      families);
}
#endif

#if KVRAID_ROCKSDB_SINCE(10, 2)
Status PackedDb::IngestWriteBatchWithIndex(
    const WriteOptions& options,
    std::shared_ptr<rocksdb::WriteBatchWithIndex> batch) {
  if (!batch) return Status::InvalidArgument("the batch is null");
  return options.disableWAL ? Write(options, batch->GetWriteBatch())
                            : Status::NotSupported(
                                  "IngestWriteBatchWithIndex needs disableWAL");
}
#endif

#if KVRAID_ROCKSDB_SINCE(10, 8)
Status PackedDb::FlushWAL(const rocksdb::FlushWALOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->FlushWAL(options);
}
#endif

#if KVRAID_ROCKSDB_SINCE(11, 0)
Status PackedDb::SetOptions(
    const std::unordered_map<ColumnFamilyHandle*, Settings>& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  auto adapted = options;
  for (auto& [family, settings] : adapted) settings = AdaptSettings(settings);
  KVRAID_RETURN_IF_ERROR(db_->SetOptions(adapted));
  for (const auto& [family, settings] : adapted)
    mapping_->tree().families().Update(*db_, family);
  return Status::OK();
}
#endif

#if KVRAID_ROCKSDB_SINCE(11, 8)
Status PackedDb::PrepareFileIngestion(
    const std::vector<rocksdb::IngestExternalFileArg>& args,
    std::unique_ptr<rocksdb::FileIngestionHandle>* handle) {
  KVRAID_RETURN_IF_ERROR(CheckForeignTables(args));
  return db_->PrepareFileIngestion(args, handle);
}

Status PackedDb::CommitFileIngestionHandles(
    std::vector<std::unique_ptr<rocksdb::FileIngestionHandle>> handles) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  return ChangeTables(
      [&] { return db_->CommitFileIngestionHandles(std::move(handles)); });
}
#endif

}  // namespace kvraid
