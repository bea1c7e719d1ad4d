#include "plugin/db/write_methods.h"

#include <rocksdb/utilities/write_batch_with_index.h>

namespace kvraid {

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

}  // namespace kvraid
