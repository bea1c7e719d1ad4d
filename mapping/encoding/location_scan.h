// Finds the locations in a tree without running the application's merge
// operators or filters. A key that has merge operands over a location yields
// that location, since a read of the key still needs the record.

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

// Returns the options for a scan of every key that leaves the caches as they
// are.
rocksdb::ReadOptions ScanOptions();

// Seeks to the first entry, and visits the location of each entry that has one.
// The iterator's merges must be probes: see MergeScope::Mode::kProbe and
// ProbingMerge. Returns Aborted if `visit` returns false, and Corruption if a
// location is damaged.
Status ScanLocations(rocksdb::Iterator& entries,
                     const std::function<bool(const Location&)>& visit);

// The merge operator for a tree that is opened without its application. It
// ignores the operands, and yields the location that they lie over. See
// ProbeOver().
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
