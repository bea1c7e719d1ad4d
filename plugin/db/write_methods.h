// The methods of rocksdb::DB that write keys or sync the WAL. Each write
// becomes a list of edits for the mapping's Writer, which stores the values and
// gives the tree their locations.

#ifndef KVRAID_PLUGIN_DB_WRITE_METHODS_H_
#define KVRAID_PLUGIN_DB_WRITE_METHODS_H_

#include <memory>

#include "plugin/db/packed_db_base.h"

namespace kvraid {

class WriteMethods : public virtual PackedDbBase {
 public:
  using DB::Delete;
  using DB::DeleteRange;
  using DB::Merge;
  using DB::Put;
  using DB::PutEntity;
  using DB::SingleDelete;
  Status Put(const WriteOptions& options, ColumnFamilyHandle* family,
             const Slice& key, const Slice& value) override {
    return WriteOne(options, Edit::Kind::kPut, family, key, value);
  }
  Status Merge(const WriteOptions& options, ColumnFamilyHandle* family,
               const Slice& key, const Slice& value) override;
  Status Delete(const WriteOptions& options, ColumnFamilyHandle* family,
                const Slice& key) override {
    return WriteOne(options, Edit::Kind::kDelete, family, key, {});
  }
  Status SingleDelete(const WriteOptions& options, ColumnFamilyHandle* family,
                      const Slice& key) override {
    return WriteOne(options, Edit::Kind::kSingleDelete, family, key, {});
  }
  Status DeleteRange(const WriteOptions& options, ColumnFamilyHandle* family,
                     const Slice& begin, const Slice& end) override {
    return WriteOne(options, Edit::Kind::kDeleteRange, family, begin, end);
  }
  Status PutEntity(const WriteOptions& options, ColumnFamilyHandle* family,
                   const Slice& key,
                   const rocksdb::WideColumns& columns) override {
    // It makes a batch for Write().
    // NOLINTNEXTLINE(bugprone-parent-virtual-call)
    return DB::PutEntity(options, family, key, columns);
  }
  Status Write(const WriteOptions& options,
               rocksdb::WriteBatch* batch) override;
  // No family has timestamps, so the tree refuses these.
  Status Put(const WriteOptions& options, ColumnFamilyHandle* family,
             const Slice& key, const Slice& timestamp,
             const Slice& value) override {
    return db_->Put(options, family, key, timestamp, value);
  }
  Status Delete(const WriteOptions& options, ColumnFamilyHandle* family,
                const Slice& key, const Slice& timestamp) override {
    return db_->Delete(options, family, key, timestamp);
  }
  Status SingleDelete(const WriteOptions& options, ColumnFamilyHandle* family,
                      const Slice& key, const Slice& timestamp) override {
    return db_->SingleDelete(options, family, key, timestamp);
  }

  using DB::FlushWAL;
  Status SyncWAL() override {
    KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
    return db_->SyncWAL();
  }
  Status FlushWAL(bool sync) override {
    KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
    return db_->FlushWAL(sync);
  }
  Status LockWAL() override {
    KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
    return db_->LockWAL();
  }

#if KVRAID_ROCKSDB_SINCE(10, 2)
  Status IngestWriteBatchWithIndex(
      const WriteOptions& options,
      std::shared_ptr<rocksdb::WriteBatchWithIndex> batch) override;
#endif
#if KVRAID_ROCKSDB_SINCE(10, 8)
  Status FlushWAL(const rocksdb::FlushWALOptions& options) override {
    KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
    return db_->FlushWAL(options);
  }
#endif

 private:
  Status WriteOne(const WriteOptions& options, Edit::Kind kind,
                  ColumnFamilyHandle* family, const Slice& key,
                  const Slice& value);
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_WRITE_METHODS_H_
