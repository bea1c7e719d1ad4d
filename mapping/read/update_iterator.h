#ifndef KVRAID_MAPPING_READ_UPDATE_ITERATOR_H_
#define KVRAID_MAPPING_READ_UPDATE_ITERATOR_H_

#include <rocksdb/transaction_log.h>

#include <memory>

#include "mapping/values/values.h"

namespace kvraid {

// Gives the batches of the tree's `log` with the application's values in them.
// It stops with an error at one whose values cannot be read.
std::unique_ptr<rocksdb::TransactionLogIterator> NewUpdateIterator(
    std::unique_ptr<rocksdb::TransactionLogIterator> log, Values& values);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_READ_UPDATE_ITERATOR_H_
