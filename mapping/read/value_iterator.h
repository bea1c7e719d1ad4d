#ifndef KVRAID_MAPPING_READ_VALUE_ITERATOR_H_
#define KVRAID_MAPPING_READ_VALUE_ITERATOR_H_

#include <atomic>
#include <memory>

#include "mapping/gc/pinned_states.h"
#include "mapping/tree/counters.h"
#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace rocksdb {
class Iterator;
}

namespace kvraid {

// Only these iterators answer to this property.
inline constexpr const char* kPackedIteratorProperty = "kvraid.iterator.packed";

// What a database's iterators share.
struct IteratorContext {
  Tree& tree;
  Values& values;
  const Counters& counters;
  PinnedStates*
      pinned_states;  // Null if no record can be collected under an iterator.
  // How many values its scans have lately read after a seek.
  std::atomic<uint32_t> usual_scan = 1;
};

// Makes iterators over the application's values, all on one state. A value is
// read when it is first asked for, in parallel with those that follow. If that
// fails, value() is empty and the iterator stops with the error.
Status NewValueIterators(
    IteratorContext& context, const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_READ_VALUE_ITERATOR_H_
