#include "plugin/db/compaction_methods.h"

#include <utility>

namespace kvraid {

Status CompactionMethods::EnableAutoCompaction(const Handles& families) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  Status status = db_->EnableAutoCompaction(families);
  for (ColumnFamilyHandle* family : families)
    mapping_->tree().families().Update(*db_, family);
  return status;
}

Status CompactionMethods::PauseBackgroundWork() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  mapping_->OnPause();
  Status status = db_->PauseBackgroundWork();
  if (!status.ok()) mapping_->OnContinue();
  return status;
}

Status CompactionMethods::ContinueBackgroundWork() {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  KVRAID_RETURN_IF_ERROR(db_->ContinueBackgroundWork());
  mapping_->OnContinue();
  return Status::OK();
}

Status CompactionMethods::Flush(const rocksdb::FlushOptions& options,
                                ColumnFamilyHandle* family) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  KVRAID_RETURN_IF_ERROR(db_->Flush(options, family));
  return options.wait ? mapping_->Sync() : Status::OK();
}

Status CompactionMethods::Flush(const rocksdb::FlushOptions& options,
                                const Handles& families) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  KVRAID_RETURN_IF_ERROR(db_->Flush(options, families));
  return options.wait ? mapping_->Sync() : Status::OK();
}

Status CompactionMethods::CompactRange(
    const rocksdb::CompactRangeOptions& options, ColumnFamilyHandle* family,
    const Slice* begin, const Slice* end) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());

  return db_->CompactRange(options, family, begin, end);
}

Status CompactionMethods::CompactFiles(
    const rocksdb::CompactionOptions& options, ColumnFamilyHandle* family,
    const std::vector<std::string>& inputs, int level, int path_id,
    std::vector<std::string>* outputs, rocksdb::CompactionJobInfo* info) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());

  Status status = mapping_->merged().CompactFiles([&] {
    return db_->CompactFiles(options, family, inputs, level, path_id, outputs,
                             info);
  });
  // The compaction may have made garbage, and no listener is told of its end.
  ++mapping_->tree().changes();
  return status;
}

#if KVRAID_ROCKSDB_SINCE(8, 3)
Status CompactionMethods::ClipColumnFamily(ColumnFamilyHandle* family,
                                           const Slice& begin,
                                           const Slice& end) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  // RocksDB drops the table files that lie outside the range before it deletes
  // the remaining keys there, which may uncover older entries.
  const KeyRange outside[] = {{nullptr, &begin}, {&end, nullptr}};
  return mapping_->DeleteFiles(family, outside, [&] {
    return db_->ClipColumnFamily(family, begin, end);
  });
}
#endif

#if KVRAID_ROCKSDB_SINCE(8, 4)
Status CompactionMethods::WaitForCompact(
    const rocksdb::WaitForCompactOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->CheckCanFlush());
  // With `close_db` the tree would close itself, and bypass PackedDb::Close().
  rocksdb::WaitForCompactOptions own = options;
  bool closes = false;
#if KVRAID_ROCKSDB_SINCE(8, 6)
  closes = std::exchange(own.close_db, false);
#endif
  KVRAID_RETURN_IF_ERROR(db_->WaitForCompact(own));
  return closes ? Close() : Status::OK();
}
#endif

}  // namespace kvraid
