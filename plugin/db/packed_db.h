#ifndef KVRAID_PLUGIN_DB_PACKED_DB_H_
#define KVRAID_PLUGIN_DB_PACKED_DB_H_

#include <functional>
#include <memory>
#include <mutex>
#include <optional>

#include "mapping/backup/live_value_files.h"
#include "mapping/mapping.h"
#include "plugin/db/forwarding_db.h"

namespace kvraid {

class Follower;

// RocksDB's interface on a Mapping.
//
// Its reads and writes are in packed_db.cc, its life and its column families in
// packed_db_life.cc, and what concerns files and sizes in packed_db_files.cc.
// The methods that only some versions of RocksDB have are in
// packed_db_versions.cc.
class PackedDb : public ForwardingDb {
  using Settings = std::unordered_map<std::string, std::string>;
  using PinnableSlice = rocksdb::PinnableSlice;
  using ReadOptions = rocksdb::ReadOptions;
  using WriteOptions = rocksdb::WriteOptions;

 public:
  using Descriptors = std::vector<rocksdb::ColumnFamilyDescriptor>;
  using Handles = std::vector<ColumnFamilyHandle*>;
  // What it opens may be a wrapper, which is then only kept.
  using TreeOpener = std::function<Status(const rocksdb::DBOptions&,
                                          const Descriptors&, Handles*, DB**)>;

  // `options.env` has the arrays mounted.
  static Status Open(const rocksdb::DBOptions& options, const std::string& name,
                     const Descriptors& families, const Place& place,
                     std::shared_ptr<RemoteStore> remote, Values::Access access,
                     const TreeOpener& open_tree, Handles* handles, DB** db);
  // The packed database that `db` is or is stacked on, or null.
  static PackedDb* Under(DB* db);

  ~PackedDb() override;
  Mapping& mapping() { return *mapping_; }
  // Says that the tree is a secondary instance. It has a `follower` unless this
  // process holds the array.
  void BeSecondary(std::shared_ptr<Follower> follower);

  // Writes.
  using DB::Delete;
  using DB::DeleteRange;
  using DB::Merge;
  using DB::Put;
  using DB::PutEntity;
  using DB::SingleDelete;
  Status Put(const WriteOptions& options, ColumnFamilyHandle* family,
             const Slice& key, const Slice& value) override;
  Status Merge(const WriteOptions& options, ColumnFamilyHandle* family,
               const Slice& key, const Slice& value) override;
  Status Delete(const WriteOptions& options, ColumnFamilyHandle* family,
                const Slice& key) override;
  Status SingleDelete(const WriteOptions& options, ColumnFamilyHandle* family,
                      const Slice& key) override;
  Status DeleteRange(const WriteOptions& options, ColumnFamilyHandle* family,
                     const Slice& begin, const Slice& end) override;
  Status PutEntity(const WriteOptions& options, ColumnFamilyHandle* family,
                   const Slice& key,
                   const rocksdb::WideColumns& columns) override;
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

  // Reads. No family has timestamps, so those come back empty.
  using DB::Get;
  using DB::GetEntity;
  using DB::KeyMayExist;
  using DB::MultiGet;
  using DB::NewIterator;

  Status Get(const ReadOptions& options, ColumnFamilyHandle* family,
             const Slice& key, PinnableSlice* value,
             std::string* timestamp) override;
  Status GetEntity(const ReadOptions& options, ColumnFamilyHandle* family,
                   const Slice& key,
                   rocksdb::PinnableWideColumns* columns) override;
  Status GetMergeOperands(const ReadOptions& options,
                          ColumnFamilyHandle* family, const Slice& key,
                          PinnableSlice* operands,
                          rocksdb::GetMergeOperandsOptions* limits,
                          int* count) override;
  void MultiGet(const ReadOptions& options, size_t count,
                ColumnFamilyHandle** families, const Slice* keys,
                PinnableSlice* values, std::string* timestamps,
                Status* statuses, bool sorted) override;
  bool KeyMayExist(const ReadOptions& options, ColumnFamilyHandle* family,
                   const Slice& key, std::string* value,
                   bool* value_found) override;
  bool KeyMayExist(const ReadOptions& options, ColumnFamilyHandle* family,
                   const Slice& key, std::string* value, std::string* timestamp,
                   bool* value_found) override;
  rocksdb::Iterator* NewIterator(const ReadOptions& options,
                                 ColumnFamilyHandle* family) override;
  Status NewIterators(const ReadOptions& options, const Handles& families,
                      std::vector<rocksdb::Iterator*>* iterators) override;
  const rocksdb::Snapshot* GetSnapshot() override;
  void ReleaseSnapshot(const rocksdb::Snapshot* snapshot) override;

  Status GetUpdatesSince(
      rocksdb::SequenceNumber sequence,
      std::unique_ptr<rocksdb::TransactionLogIterator>* iterator,
      const rocksdb::TransactionLogIterator::ReadOptions& options) override;

  // These would show locations.
  Status StartTrace(const rocksdb::TraceOptions& options,
                    std::unique_ptr<rocksdb::TraceWriter>&& writer) override;
  Status NewDefaultReplayer(
      const Handles& handles, std::unique_ptr<rocksdb::TraceReader>&& reader,
      std::unique_ptr<rocksdb::Replayer>* replayer) override;

  // Life, options and column families.
  using DB::CompactFiles;
  using DB::CompactRange;
  using DB::Flush;
  using DB::FlushWAL;
  using DB::GetOptions;
  using DB::SetOptions;
  Status Close() override;
  rocksdb::Env* GetEnv() const override { return user_env_; }
  rocksdb::FileSystem* GetFileSystem() const override {
    return &mapping_->files();
  }
  Status TryCatchUpWithPrimary() override;
  Status Resume() override;
  Status SyncWAL() override;
  Status FlushWAL(bool sync) override;
  Status LockWAL() override;
  Status SetDBOptions(const Settings& options) override;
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
  rocksdb::Options GetOptions(ColumnFamilyHandle* family) const override;
  rocksdb::DBOptions GetDBOptions() const override;
  Status SetOptions(ColumnFamilyHandle* family,
                    const Settings& options) override;
  Status CreateColumnFamily(const rocksdb::ColumnFamilyOptions& options,
                            const std::string& name,
                            ColumnFamilyHandle** handle) override;
  Status CreateColumnFamilies(const rocksdb::ColumnFamilyOptions& options,
                              const std::vector<std::string>& names,
                              Handles* handles) override;
  Status CreateColumnFamilies(const Descriptors& families,
                              Handles* handles) override;
  Status DropColumnFamily(ColumnFamilyHandle* family) override;
  Status DropColumnFamilies(const Handles& families) override;

  // Files and sizes.
  using DB::GetApproximateMemTableStats;
  using DB::GetApproximateSizes;
  using DB::GetIntProperty;
  using DB::GetMapProperty;
  using DB::GetProperty;
  using DB::IngestExternalFile;
  Status IngestExternalFile(
      ColumnFamilyHandle* family, const std::vector<std::string>& files,
      const rocksdb::IngestExternalFileOptions& options) override;
  Status IngestExternalFiles(
      const std::vector<rocksdb::IngestExternalFileArg>& args) override;
  Status CreateColumnFamilyWithImport(
      const rocksdb::ColumnFamilyOptions& options, const std::string& name,
      const rocksdb::ImportColumnFamilyOptions& import,
      const rocksdb::ExportImportFilesMetaData& metadata,
      ColumnFamilyHandle** handle) override;

  Status DisableFileDeletions() override;

  Status GetLiveFiles(std::vector<std::string>& names, uint64_t* manifest_size,
                      bool flush) override;
  Status GetSortedWalFiles(rocksdb::VectorLogPtr& wals) override;
  Status GetCurrentWalFile(std::unique_ptr<rocksdb::LogFile>* wal) override;
  Status GetLiveFilesStorageInfo(
      const rocksdb::LiveFilesStorageInfoOptions& options,
      std::vector<rocksdb::LiveFileStorageInfo>* files) override;

  Status VerifyChecksum() override { return VerifyChecksum(ReadOptions()); }
  Status VerifyChecksum(const ReadOptions& options) override;
  Status GetApproximateSizes(const rocksdb::SizeApproximationOptions& options,
                             ColumnFamilyHandle* family,
                             const rocksdb::Range* ranges, int count,
                             uint64_t* sizes) override;
  void GetApproximateMemTableStats(ColumnFamilyHandle* family,
                                   const rocksdb::Range& range, uint64_t* count,
                                   uint64_t* size) override;
  bool GetProperty(ColumnFamilyHandle* family, const Slice& name,
                   std::string* value) override;
  bool GetMapProperty(ColumnFamilyHandle* family, const Slice& name,
                      std::map<std::string, std::string>* value) override;
  bool GetIntProperty(ColumnFamilyHandle* family, const Slice& name,
                      uint64_t* value) override;
  bool GetAggregatedIntProperty(const Slice& name, uint64_t* value) override;

#if KVRAID_ROCKSDB_SINCE(9, 0)
  Status EnableFileDeletions() override;
#else
  Status EnableFileDeletions(bool force) override;
  Status Get(const ReadOptions& options, ColumnFamilyHandle* family,
             const Slice& key, PinnableSlice* value) override;
  std::vector<Status> MultiGet(const ReadOptions& options,
                               const Handles& families,
                               const std::vector<Slice>& keys,
                               std::vector<std::string>* values) override;
  std::vector<Status> MultiGet(const ReadOptions& options,
                               const Handles& families,
                               const std::vector<Slice>& keys,
                               std::vector<std::string>* values,
                               std::vector<std::string>* timestamps) override;
  void MultiGet(const ReadOptions& options, ColumnFamilyHandle* family,
                size_t count, const Slice* keys, PinnableSlice* values,
                Status* statuses, bool sorted) override;
  void MultiGet(const ReadOptions& options, ColumnFamilyHandle* family,
                size_t count, const Slice* keys, PinnableSlice* values,
                std::string* timestamps, Status* statuses,
                bool sorted) override;
  void MultiGet(const ReadOptions& options, size_t count,
                ColumnFamilyHandle** families, const Slice* keys,
                PinnableSlice* values, Status* statuses, bool sorted) override;
#endif
#if !KVRAID_ROCKSDB_SINCE(9, 11)
  Status DeleteFile(std::string name) override {
    return ChangeTables([&] { return db_->DeleteFile(name); });
  }
#elif !KVRAID_ROCKSDB_SINCE(10, 0)
  Status DEPRECATED_DeleteFile(std::string name) override {
    return ChangeTables([&] { return db_->DEPRECATED_DeleteFile(name); });
  }
#endif
#if KVRAID_ROCKSDB_SINCE(8, 0)
  using DB::MultiGetEntity;
  void MultiGetEntity(const ReadOptions& options, ColumnFamilyHandle* family,
                      size_t count, const Slice* keys,
                      rocksdb::PinnableWideColumns* entities, Status* statuses,
                      bool sorted) override;
  void MultiGetEntity(const ReadOptions& options, size_t count,
                      ColumnFamilyHandle** families, const Slice* keys,
                      rocksdb::PinnableWideColumns* entities, Status* statuses,
                      bool sorted) override;
#endif
#if KVRAID_ROCKSDB_SINCE(8, 3)
  Status ClipColumnFamily(ColumnFamilyHandle* family, const Slice& begin,
                          const Slice& end) override;
#endif
#if KVRAID_ROCKSDB_SINCE(8, 4)
  Status WaitForCompact(const rocksdb::WaitForCompactOptions& options) override;
  Status CreateColumnFamilyWithImport(
      const rocksdb::ColumnFamilyOptions& options, const std::string& name,
      const rocksdb::ImportColumnFamilyOptions& import,
      const std::vector<const rocksdb::ExportImportFilesMetaData*>& metadata,
      ColumnFamilyHandle** handle) override;
#endif
#if KVRAID_ROCKSDB_SINCE(8, 9)
  Status GetEntity(const ReadOptions& options, const Slice& key,
                   rocksdb::PinnableAttributeGroups* groups) override;
  void MultiGetEntity(const ReadOptions& options, size_t count,
                      const Slice* keys,
                      rocksdb::PinnableAttributeGroups* groups) override;
#endif
#if KVRAID_ROCKSDB_SINCE(9, 2)
  std::unique_ptr<rocksdb::Iterator> NewCoalescingIterator(
      const ReadOptions& options, const Handles& families) override;
  std::unique_ptr<rocksdb::AttributeGroupIterator> NewAttributeGroupIterator(
      const ReadOptions& options, const Handles& families) override;
#elif KVRAID_ROCKSDB_SINCE(9, 1)
  std::unique_ptr<rocksdb::Iterator> NewMultiCfIterator(
      const ReadOptions& /*options*/, const Handles& /*families*/) override {
    return std::unique_ptr<rocksdb::Iterator>(
        rocksdb::NewErrorIterator(Status::NotSupported()));
  }
#endif
#if KVRAID_ROCKSDB_SINCE(10, 2)
  Status IngestWriteBatchWithIndex(
      const WriteOptions& options,
      std::shared_ptr<rocksdb::WriteBatchWithIndex> batch) override;
#endif
#if KVRAID_ROCKSDB_SINCE(10, 6)
  std::unique_ptr<rocksdb::MultiScan> NewMultiScan(
      const ReadOptions& options, ColumnFamilyHandle* family,
      const rocksdb::MultiScanArgs& scans) override {
    return std::make_unique<rocksdb::MultiScan>(options, scans, this, family);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(10, 8)
  Status FlushWAL(const rocksdb::FlushWALOptions& options) override;
#endif
#if KVRAID_ROCKSDB_SINCE(11, 0)
  Status SetOptions(const std::unordered_map<ColumnFamilyHandle*, Settings>&
                        options) override;
#endif
#if KVRAID_ROCKSDB_SINCE(11, 8)
  using DB::PrepareFileIngestion;
  Status PrepareFileIngestion(
      const std::vector<rocksdb::IngestExternalFileArg>& args,
      std::unique_ptr<rocksdb::FileIngestionHandle>* handle) override;
  Status CommitFileIngestionHandles(
      std::vector<std::unique_ptr<rocksdb::FileIngestionHandle>> handles)
      override;
#endif

 private:
  explicit PackedDb(const rocksdb::DBOptions& options)
      : user_env_(options.env), user_listeners_(options.listeners) {}

  // A listener may be given the tree before the call that opens it returns.
  DB* Attach(DB* tree);
  rocksdb::DBOptions TreeOptions(const rocksdb::DBOptions& options);
  Status Adapt(rocksdb::ColumnFamilyOptions* options);
  void LogCounters();
  void RestoreUsers(rocksdb::DBOptions* options) const;
  Status WriteOne(const WriteOptions& options, Edit::Kind kind,
                  ColumnFamilyHandle* family, const Slice& key,
                  const Slice& value);
  // Refuses a table file with a value that would be taken for a location.
  Status CheckForeignTable(const rocksdb::ColumnFamilyOptions& options,
                           const std::string& path) const;
  Status CheckForeignTables(
      const std::vector<rocksdb::IngestExternalFileArg>& args) const;
  // Has `create` make a family of those tables, with the options it is given.
  Status Import(
      const rocksdb::ColumnFamilyOptions& options,
      const std::vector<const rocksdb::ExportImportFilesMetaData*>& metadata,
      ColumnFamilyHandle** handle,
      const std::function<Status(const rocksdb::ColumnFamilyOptions&)>& create);
  // For a change to the tables of any family that uncovers nothing older.
  Status ChangeTables(const std::function<Status()>& change);
  static Settings AdaptSettings(Settings settings);
  // Returns the bytes that it has found.
  uint64_t ReadEntities(const ReadOptions& options, size_t count,
                        const std::function<FamilyKey(size_t)>& key_at,
                        rocksdb::PinnableWideColumns* entities,
                        Status* statuses,
                        const std::function<void()>& read_tree);
  void ReadMany(const ReadOptions& options, size_t count,
                const std::function<FamilyKey(size_t)>& key_at,
                PinnableSlice* values, Status* statuses,
                const std::function<void()>& read_tree);

  rocksdb::Env* const user_env_;
  const std::vector<std::shared_ptr<rocksdb::EventListener>> user_listeners_;
  bool secondary_ = false;
  std::shared_ptr<Follower> follower_;
  std::shared_ptr<rocksdb::Env> env_;  // The tree's.
  std::unique_ptr<Mapping> mapping_;
  std::optional<CopyParts> copy_parts_;
  std::shared_ptr<rocksdb::Logger> own_log_;  // If it is not on the array.
  std::optional<EventRelay::Subscription> events_;
  std::unique_ptr<DB> opened_;  // The tree, or a wrapper that owns it.
  std::once_flag attached_;
  bool closed_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_PACKED_DB_H_
