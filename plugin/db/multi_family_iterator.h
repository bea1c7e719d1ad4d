// The iterators of DB::NewCoalescingIterator() and
// DB::NewAttributeGroupIterator(), built on one iterator for each column
// family. RocksDB's own can only be built on the tree's iterators, and so would
// show locations.
//
// Both are invalid, with an error as their status, if there are no column
// families, their comparators differ, or their iterators cannot be opened.

#ifndef KVRAID_PLUGIN_DB_MULTI_FAMILY_ITERATOR_H_
#define KVRAID_PLUGIN_DB_MULTI_FAMILY_ITERATOR_H_

#include <functional>
#include <memory>
#include <vector>

#include "devices/base/status.h"
#include "mapping/compat/rocksdb_version.h"

#if KVRAID_ROCKSDB_SINCE(9, 2)
namespace kvraid {

// Opens an iterator for each of the column families, in their order.
using IteratorsOpener = std::function<Status(std::vector<rocksdb::Iterator*>*)>;

// Returns an iterator that shows a key's columns from all the families
// together. Of two columns with the same name, that of the later family wins.
std::unique_ptr<rocksdb::Iterator> CoalesceFamilies(
    const IteratorsOpener& open,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families);
// Returns an iterator that shows a key's columns as one attribute group for
// each family that has the key.
std::unique_ptr<rocksdb::AttributeGroupIterator> GroupFamilies(
    const IteratorsOpener& open,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families);

}  // namespace kvraid
#endif

#endif  // KVRAID_PLUGIN_DB_MULTI_FAMILY_ITERATOR_H_
