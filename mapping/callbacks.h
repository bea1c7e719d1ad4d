// The application's merge operators and compaction filters, as the LSM tree
// calls them: with stored values in and out, where they see only their own.

#ifndef KVRAID_MAPPING_CALLBACKS_H_
#define KVRAID_MAPPING_CALLBACKS_H_

#include <atomic>
#include <cstdint>

#include "mapping/merged_values.h"
#include "mapping/values.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

// Both do nothing to options that are in that state already. A filter that
// drops or changes a value adds to `changes`.
void WrapCallbacks(Values& values, MergedValues& merged,
                   std::atomic<uint64_t>& changes,
                   rocksdb::ColumnFamilyOptions* options);
void UnwrapCallbacks(rocksdb::ColumnFamilyOptions* options);

// RocksDB reports every failed merge alike, as Corruption. If `status` is that,
// and this thread's last merge failed for want of a value, this gives the
// reason.
Status ExplainFailedMerge(Status status);

// While one exists, it decides what this thread's merges do.
class MergeScope {
 public:
  enum class Mode {
    kStored,  // Merge stored values, as the tree needs.
    // Do not merge. A key with operands reads as kMergedOverLocation if they
    // lie over a location, and as empty otherwise. So the collector sees the
    // location.
    kProbe,
    kPlain,  // Merge the application's own values, which no tree has held.
  };

  explicit MergeScope(Mode mode);
  MergeScope(const MergeScope&) = delete;
  MergeScope& operator=(const MergeScope&) = delete;
  ~MergeScope();

 private:
  const Mode previous_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_H_
