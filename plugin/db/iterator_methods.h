// The methods of rocksdb::DB that make iterators and snapshots. The collector
// keeps every value that one of those can see, for as long as it lasts.

#ifndef KVRAID_PLUGIN_DB_ITERATOR_METHODS_H_
#define KVRAID_PLUGIN_DB_ITERATOR_METHODS_H_

#include <memory>
#include <vector>

#include "plugin/db/option_rules.h"
#include "plugin/db/packed_db_base.h"

namespace kvraid {

class IteratorMethods : public virtual PackedDbBase {
 public:
  using DB::NewIterator;
  rocksdb::Iterator* NewIterator(const ReadOptions& options,
                                 ColumnFamilyHandle* family) override;
  Status NewIterators(const ReadOptions& options, const Handles& families,
                      std::vector<rocksdb::Iterator*>* iterators) override {
    return mapping_->reader().NewIterators(options, families, iterators);
  }
  const rocksdb::Snapshot* GetSnapshot() override {
    return mapping_->GetSnapshot([this] { return db_->GetSnapshot(); });
  }
  void ReleaseSnapshot(const rocksdb::Snapshot* snapshot) override {
    mapping_->ReleaseSnapshot(snapshot);
  }

  Status GetUpdatesSince(
      rocksdb::SequenceNumber sequence,
      std::unique_ptr<rocksdb::TransactionLogIterator>* iterator,
      const rocksdb::TransactionLogIterator::ReadOptions& options) override;

  // Both return NotSupported. A trace is taken in the tree, and so would show
  // locations.
  Status StartTrace(
      const rocksdb::TraceOptions& /*options*/,
      std::unique_ptr<rocksdb::TraceWriter>&& /*writer*/) override {
    return NeedsFilesMode("tracing");
  }
  Status NewDefaultReplayer(
      const Handles& /*handles*/,
      std::unique_ptr<rocksdb::TraceReader>&& /*reader*/,
      std::unique_ptr<rocksdb::Replayer>* /*replayer*/) override {
    return NeedsFilesMode("replaying a trace");
  }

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
#if KVRAID_ROCKSDB_SINCE(10, 6)
  std::unique_ptr<rocksdb::MultiScan> NewMultiScan(
      const ReadOptions& options, ColumnFamilyHandle* family,
      const rocksdb::MultiScanArgs& scans) override {
    return std::make_unique<rocksdb::MultiScan>(options, scans, this, family);
  }
#endif
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_ITERATOR_METHODS_H_
