// The application's merge operators and compaction filters, as the LSM tree
// calls them: with stored values in and out, where they see only their own.

#ifndef KVRAID_MAPPING_CALLBACKS_H_
#define KVRAID_MAPPING_CALLBACKS_H_

#include <atomic>
#include <cstdint>

#include "mapping/values.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

// Both do nothing to options that are in that state already. A filter that
// drops or changes a value adds to `changes`.
void WrapCallbacks(Values& values, std::atomic<uint64_t>& changes,
                   rocksdb::ColumnFamilyOptions* options);
void UnwrapCallbacks(rocksdb::ColumnFamilyOptions* options);

// While one exists, this thread's reads of the tree do not merge. A key with
// operands reads as kMergedOverLocation if they lie over a location, and as
// empty otherwise. That is how the collector sees such a location.
class Probing {
 public:
  Probing();
  Probing(const Probing&) = delete;
  Probing& operator=(const Probing&) = delete;
  ~Probing();

 private:
  const bool was_probing_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_H_
