#ifndef KVRAID_MAPPING_VALUE_ITERATOR_H_
#define KVRAID_MAPPING_VALUE_ITERATOR_H_

#include <atomic>
#include <memory>

#include "mapping/tree.h"
#include "mapping/values.h"

namespace rocksdb {
class Iterator;
}

namespace kvraid {

// What a database's iterators share.
struct IteratorContext {
  Tree& tree;
  Values& values;
  // How many values its scans have lately read after a seek.
  std::atomic<uint32_t> usual_scan = 1;
};

// Makes an iterator over the application's values out of `entries`, which was
// opened on `family` in `epoch`. A value is read when it is first asked
// for, in parallel with those that follow. If that fails, value() is empty and
// the iterator stops with the error.
rocksdb::Iterator* NewValueIterator(IteratorContext& context,
                                    const rocksdb::ReadOptions& options,
                                    rocksdb::ColumnFamilyHandle* family,
                                    uint64_t epoch,
                                    std::unique_ptr<rocksdb::Iterator> entries);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_ITERATOR_H_
