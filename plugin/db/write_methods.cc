#include "plugin/db/write_methods.h"

#include <rocksdb/utilities/write_batch_with_index.h>

namespace kvraid {

Status WriteMethods::Put(const WriteOptions& options,
                         ColumnFamilyHandle* family, const Slice& key,
                         const Slice& value) {
  return WriteOne(options, Edit::Kind::kPut, family, key, value);
}

Status WriteMethods::Merge(const WriteOptions& options,
                           ColumnFamilyHandle* family, const Slice& key,
                           const Slice& value) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  const auto known = mapping_->tree().families().Find(family->GetID());
  if (known && !known->merges) {
    return Status::NotSupported("Provide a merge_operator when opening DB");
  }
  return WriteOne(options, Edit::Kind::kMerge, family, key, value);
}

Status WriteMethods::Delete(const WriteOptions& options,
                            ColumnFamilyHandle* family, const Slice& key) {
  return WriteOne(options, Edit::Kind::kDelete, family, key, {});
}

Status WriteMethods::SingleDelete(const WriteOptions& options,
                                  ColumnFamilyHandle* family,
                                  const Slice& key) {
  return WriteOne(options, Edit::Kind::kSingleDelete, family, key, {});
}

Status WriteMethods::DeleteRange(const WriteOptions& options,
                                 ColumnFamilyHandle* family, const Slice& begin,
                                 const Slice& end) {
  return WriteOne(options, Edit::Kind::kDeleteRange, family, begin, end);
}

Status WriteMethods::PutEntity(const WriteOptions& options,
                               ColumnFamilyHandle* family, const Slice& key,
                               const rocksdb::WideColumns& columns) {
  // NOLINTNEXTLINE(bugprone-parent-virtual-call): it makes a batch for Write().
  return DB::PutEntity(options, family, key, columns);
}

Status WriteMethods::Write(const WriteOptions& options,
                           rocksdb::WriteBatch* batch) {
  // Let the tree refuse the call, in its own words.
  if (batch == nullptr) return db_->Write(options, batch);
  std::vector<Edit> edits;
  KVRAID_RETURN_IF_ERROR(ParseBatch(*batch, &edits));
  return mapping_->writer().Write(options, edits, batch);
}

Status WriteMethods::WriteOne(const WriteOptions& options, Edit::Kind kind,
                              ColumnFamilyHandle* family, const Slice& key,
                              const Slice& value) {
  Edit edit{kind, family != nullptr ? family->GetID() : 0, key.ToStringView(),
            value.ToStringView()};
  if (edit.adds_data())
    KVRAID_RETURN_IF_ERROR(CheckSizes(edit.key, edit.value));
  return mapping_->writer().Write(options, {&edit, 1}, nullptr);
}

Status WriteMethods::SyncWAL() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->SyncWAL();
}

Status WriteMethods::FlushWAL(bool sync) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->FlushWAL(sync);
}

Status WriteMethods::LockWAL() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->LockWAL();
}

#if KVRAID_ROCKSDB_SINCE(10, 2)
Status WriteMethods::IngestWriteBatchWithIndex(
    const WriteOptions& options,
    std::shared_ptr<rocksdb::WriteBatchWithIndex> batch) {
  if (!batch) return Status::InvalidArgument("the batch is null");
  return options.disableWAL ? Write(options, batch->GetWriteBatch())
                            : Status::NotSupported(
                                  "IngestWriteBatchWithIndex needs disableWAL");
}
#endif

#if KVRAID_ROCKSDB_SINCE(10, 8)
Status WriteMethods::FlushWAL(const rocksdb::FlushWALOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  return db_->FlushWAL(options);
}
#endif

}  // namespace kvraid
