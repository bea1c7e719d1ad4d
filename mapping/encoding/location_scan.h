// Finding the locations in a tree, with none of the application's merge
// operators or filters.

#ifndef KVRAID_MAPPING_ENCODING_LOCATION_SCAN_H_
#define KVRAID_MAPPING_ENCODING_LOCATION_SCAN_H_

#include <rocksdb/merge_operator.h>
#include <rocksdb/options.h>

#include <functional>

#include "mapping/encoding/stored_value.h"

namespace rocksdb {
class Iterator;
}

namespace kvraid {

// For a scan of every key, which leaves the caches as they are.
rocksdb::ReadOptions ScanOptions();

// Visits the location of each entry, from the first. Its merges must be probes.
// Stops with Aborted if `visit` returns false.
Status ScanLocations(rocksdb::Iterator& entries,
                     const std::function<bool(const Location&)>& visit);

// Shows the location that operands lie over, in a tree that is opened without
// its application.
class ProbingMerge : public rocksdb::MergeOperator {
 public:
  const char* Name() const override { return "kvraid-probe"; }
  bool FullMergeV2(const MergeOperationInput& in,
                   MergeOperationOutput* out) const override {
    out->new_value = ProbeOver(
        in.existing_value != nullptr ? in.existing_value->ToStringView() : "");
    return true;
  }
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_ENCODING_LOCATION_SCAN_H_
