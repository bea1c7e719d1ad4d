// The application's iterators over a packed database. Each wraps an iterator of
// the tree, and shows values in place of locations. Unless it is tailing, the
// collector keeps every value that it can see for as long as it lasts.
//
// A value is read when it is first asked for, in parallel with some that follow
// it, so a scan of keys alone reads none. Tailing iterators, and those with
// `pin_data`, read one value at a time. If a read fails, value() is empty and
// the iterator stops with the error.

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

// GetProperty() succeeds for this name only on these iterators, which is how
// they are told from others.
inline constexpr const char* kPackedIteratorProperty = "kvraid.iterator.packed";

// What a database's iterators share.
struct IteratorContext {
  Tree& tree;
  Values& values;
  const Counters& counters;
  // Null if no record can be collected while an iterator needs it.
  PinnedStates* pinned_states;
  // A moving average of how many values the database's scans read after a seek.
  // It decides how far a new scan first reads ahead.
  std::atomic<uint32_t> usual_scan = 1;
};

// Makes an iterator for each of `families`, all on the same state. The caller
// owns them, and `context` must outlive them.
Status NewValueIterators(
    IteratorContext& context, const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_READ_VALUE_ITERATOR_H_
