// The methods of rocksdb::DB that report on a database: its properties, its
// sizes and its checksums. Sizes count the separated values as well as the
// tree, since applications act on them.

#ifndef KVRAID_PLUGIN_DB_PROPERTY_METHODS_H_
#define KVRAID_PLUGIN_DB_PROPERTY_METHODS_H_

#include <map>
#include <string>

#include "plugin/db/packed_db_base.h"

namespace kvraid {

class PropertyMethods : public virtual PackedDbBase {
 public:
  using DB::GetApproximateMemTableStats;
  using DB::GetApproximateSizes;
  using DB::GetIntProperty;
  using DB::GetMapProperty;
  using DB::GetProperty;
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
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_PROPERTY_METHODS_H_
