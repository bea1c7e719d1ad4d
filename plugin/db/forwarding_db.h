// A rocksdb::DB that passes on to the tree the methods that neither take nor
// yield a value, and no others.
//
// It is not a StackableDB, which would pass on whatever a later RocksDB adds,
// and so might hand out a location. Here such a method fails to compile, or
// returns NotSupported.

#ifndef KVRAID_PLUGIN_DB_FORWARDING_DB_H_
#define KVRAID_PLUGIN_DB_FORWARDING_DB_H_

#include "devices/base/status.h"
#include "mapping/compat/rocksdb_version.h"

namespace kvraid {

class ForwardingDb : public rocksdb::DB {
 protected:
  using ColumnFamilyHandle = rocksdb::ColumnFamilyHandle;
  using TraceWriter = std::unique_ptr<rocksdb::TraceWriter>;

 public:
  // RocksDB's utilities reach the tree through this. Those that would then see
  // locations are replaced by hooks, in plugin/hooks/.
  DB* GetRootDB() override { return db_->GetRootDB(); }

  const std::string& GetName() const override { return db_->GetName(); }
  Status GetDbIdentity(std::string& identity) const override {
    return db_->GetDbIdentity(identity);
  }
  Status GetDbSessionId(std::string& id) const override {
    return db_->GetDbSessionId(id);
  }
  rocksdb::SequenceNumber GetLatestSequenceNumber() const override {
    return db_->GetLatestSequenceNumber();
  }
  ColumnFamilyHandle* DefaultColumnFamily() const override {
    return db_->DefaultColumnFamily();
  }
  Status DestroyColumnFamilyHandle(ColumnFamilyHandle* family) override {
    return db_->DestroyColumnFamilyHandle(family);
  }
  Status UnlockWAL() override { return db_->UnlockWAL(); }

  // Compaction.
  using DB::Level0StopWriteTrigger;
  using DB::NumberLevels;

  void DisableManualCompaction() override { db_->DisableManualCompaction(); }
  void EnableManualCompaction() override { db_->EnableManualCompaction(); }
  Status SuggestCompactRange(ColumnFamilyHandle* family, const Slice* begin,
                             const Slice* end) override {
    return db_->SuggestCompactRange(family, begin, end);
  }
  Status PromoteL0(ColumnFamilyHandle* family, int level) override {
    return db_->PromoteL0(family, level);
  }
  int NumberLevels(ColumnFamilyHandle* family) override {
    return db_->NumberLevels(family);
  }
  int Level0StopWriteTrigger(ColumnFamilyHandle* family) override {
    return db_->Level0StopWriteTrigger(family);
  }

  // No family has timestamps, so the tree refuses these.
  Status IncreaseFullHistoryTsLow(ColumnFamilyHandle* family,
                                  std::string timestamp) override {
    return db_->IncreaseFullHistoryTsLow(family, std::move(timestamp));
  }
  Status GetFullHistoryTsLow(ColumnFamilyHandle* family,
                             std::string* timestamp) override {
    return db_->GetFullHistoryTsLow(family, timestamp);
  }

  // The tree's files.
  using DB::GetColumnFamilyMetaData;
  using DB::GetPropertiesOfAllTables;
  void GetLiveFilesMetaData(
      std::vector<rocksdb::LiveFileMetaData>* files) override {
    db_->GetLiveFilesMetaData(files);
  }
  void GetColumnFamilyMetaData(
      ColumnFamilyHandle* family,
      rocksdb::ColumnFamilyMetaData* metadata) override {
    db_->GetColumnFamilyMetaData(family, metadata);
  }
  void GetAllColumnFamilyMetaData(
      std::vector<rocksdb::ColumnFamilyMetaData>* metadata) override {
    db_->GetAllColumnFamilyMetaData(metadata);
  }
  Status GetLiveFilesChecksumInfo(
      rocksdb::FileChecksumList* checksums) override {
    return db_->GetLiveFilesChecksumInfo(checksums);
  }
  Status VerifyFileChecksums(const rocksdb::ReadOptions& options) override {
    return db_->VerifyFileChecksums(options);
  }
  Status GetCreationTimeOfOldestFile(uint64_t* time) override {
    return db_->GetCreationTimeOfOldestFile(time);
  }
  Status GetPropertiesOfAllTables(
      ColumnFamilyHandle* family,
      rocksdb::TablePropertiesCollection* tables) override {
    return db_->GetPropertiesOfAllTables(family, tables);
  }
  Status GetPropertiesOfTablesInRange(
      ColumnFamilyHandle* family, const rocksdb::Range* ranges, size_t count,
      rocksdb::TablePropertiesCollection* tables) override {
    return db_->GetPropertiesOfTablesInRange(family, ranges, count, tables);
  }

  // Statistics, and the traces that have no values.
  Status ResetStats() override { return db_->ResetStats(); }
  Status GetStatsHistory(
      uint64_t start, uint64_t end,
      std::unique_ptr<rocksdb::StatsHistoryIterator>* history) override {
    return db_->GetStatsHistory(start, end, history);
  }
  Status EndTrace() override { return db_->EndTrace(); }
  Status StartIOTrace(const rocksdb::TraceOptions& options,
                      TraceWriter&& writer) override {
    return db_->StartIOTrace(options, std::move(writer));
  }
  Status EndIOTrace() override { return db_->EndIOTrace(); }
  Status StartBlockCacheTrace(const rocksdb::TraceOptions& options,
                              TraceWriter&& writer) override {
    return db_->StartBlockCacheTrace(options, std::move(writer));
  }
  Status StartBlockCacheTrace(
      const rocksdb::BlockCacheTraceOptions& options,
      std::unique_ptr<rocksdb::BlockCacheTraceWriter>&& writer) override {
    return db_->StartBlockCacheTrace(options, std::move(writer));
  }
  Status EndBlockCacheTrace() override { return db_->EndBlockCacheTrace(); }

#if !KVRAID_ROCKSDB_SINCE(11, 0)
  using DB::MaxMemCompactionLevel;
  int MaxMemCompactionLevel(ColumnFamilyHandle* family) override {
    return db_->MaxMemCompactionLevel(family);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(9, 10)
  using TablesByLevel =
      std::vector<std::unique_ptr<rocksdb::TablePropertiesCollection>>;
#endif
#if KVRAID_ROCKSDB_SINCE(10, 1)
  Status GetPropertiesOfTablesByLevel(ColumnFamilyHandle* family,
                                      TablesByLevel* tables) override {
    return db_->GetPropertiesOfTablesByLevel(family, tables);
  }
#elif KVRAID_ROCKSDB_SINCE(9, 10)
  Status GetPropertiesOfTablesForLevels(ColumnFamilyHandle* family,
                                        TablesByLevel* tables) override {
    return db_->GetPropertiesOfTablesForLevels(family, tables);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(10, 2)
  Status GetNewestUserDefinedTimestamp(ColumnFamilyHandle* family,
                                       std::string* timestamp) override {
    return db_->GetNewestUserDefinedTimestamp(family, timestamp);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(10, 8)
  void GetColumnFamilyMetaData(
      ColumnFamilyHandle* family,
      const rocksdb::GetColumnFamilyMetaDataOptions& options,
      rocksdb::ColumnFamilyMetaData* metadata) override {
    db_->GetColumnFamilyMetaData(family, options, metadata);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(11, 0)
  void AbortAllCompactions() override { db_->AbortAllCompactions(); }
  void ResumeAllCompactions() override { db_->ResumeAllCompactions(); }
#endif
#if KVRAID_ROCKSDB_SINCE(11, 8)
  Status GetPreparedFileInfoForExternalSstIngestion(
      const std::string& path,
      std::shared_ptr<const rocksdb::PreparedFileInfo>* info) override {
    return db_->GetPreparedFileInfoForExternalSstIngestion(path, info);
  }
#endif

 protected:
  DB* db_ = nullptr;  // The tree. The subclass owns it, and keeps it open.
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_FORWARDING_DB_H_
