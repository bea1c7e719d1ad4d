// The iterator that DB::GetUpdatesSince() returns for a packed database. The
// tree's WALs have locations, and this gives their batches with the
// application's values instead.

#ifndef KVRAID_MAPPING_READ_UPDATE_ITERATOR_H_
#define KVRAID_MAPPING_READ_UPDATE_ITERATOR_H_

#include <rocksdb/transaction_log.h>

#include <memory>

#include "mapping/values/values.h"

namespace kvraid {

// Wraps the tree's iterator `log`. The result stops with an error at a batch
// whose values cannot be read. That error is NotFound if they have been
// collected.
std::unique_ptr<rocksdb::TransactionLogIterator> NewUpdateIterator(
    std::unique_ptr<rocksdb::TransactionLogIterator> log, Values& values);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_READ_UPDATE_ITERATOR_H_
