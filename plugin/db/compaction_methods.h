// The methods of rocksdb::DB that start, pause or wait for the tree's flushes
// and compactions, or that drop its table files. The tree does the work. These
// keep the collector informed, and refuse to flush on an array that has failed.

#ifndef KVRAID_PLUGIN_DB_COMPACTION_METHODS_H_
#define KVRAID_PLUGIN_DB_COMPACTION_METHODS_H_

#include <string>
#include <vector>

#include "plugin/db/packed_db_base.h"

namespace kvraid {

class CompactionMethods : public virtual PackedDbBase {
 public:
  using DB::CompactFiles;
  using DB::CompactRange;
  using DB::Flush;
  Status Resume() override {
    KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
    return db_->Resume();
  }
  Status EnableAutoCompaction(const Handles& families) override;
  Status PauseBackgroundWork() override;
  Status ContinueBackgroundWork() override;
  Status Flush(const rocksdb::FlushOptions& options,
               ColumnFamilyHandle* family) override;
  Status Flush(const rocksdb::FlushOptions& options,
               const Handles& families) override;
  Status CompactRange(const rocksdb::CompactRangeOptions& options,
                      ColumnFamilyHandle* family, const Slice* begin,
                      const Slice* end) override;
  Status CompactFiles(const rocksdb::CompactionOptions& options,
                      ColumnFamilyHandle* family,
                      const std::vector<std::string>& inputs, int level,
                      int path_id, std::vector<std::string>* outputs,
                      rocksdb::CompactionJobInfo* info) override;

#if !KVRAID_ROCKSDB_SINCE(9, 11)
  Status DeleteFile(std::string name) override {
    return mapping_->ChangeTables([&] { return db_->DeleteFile(name); });
  }
#elif !KVRAID_ROCKSDB_SINCE(10, 0)
  Status DEPRECATED_DeleteFile(std::string name) override {
    return mapping_->ChangeTables(
        [&] { return db_->DEPRECATED_DeleteFile(name); });
  }
#endif
#if KVRAID_ROCKSDB_SINCE(8, 3)
  Status ClipColumnFamily(ColumnFamilyHandle* family, const Slice& begin,
                          const Slice& end) override;
#endif
#if KVRAID_ROCKSDB_SINCE(8, 4)
  Status WaitForCompact(const rocksdb::WaitForCompactOptions& options) override;
#endif
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_COMPACTION_METHODS_H_
