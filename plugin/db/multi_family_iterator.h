#ifndef KVRAID_PLUGIN_DB_MULTI_FAMILY_ITERATOR_H_
#define KVRAID_PLUGIN_DB_MULTI_FAMILY_ITERATOR_H_

// RocksDB's two iterators over several column families, built on the iterators
// of each. RocksDB's own can only be built on the tree's.

#include <functional>
#include <memory>
#include <vector>

#include "devices/base/status.h"
#include "mapping/compat/rocksdb_version.h"

#if KVRAID_ROCKSDB_SINCE(9, 2)
namespace kvraid {

// Gives an iterator for each of the families.
using IteratorsOpener = std::function<Status(std::vector<rocksdb::Iterator*>*)>;

// Shows a key's columns from all the families. Of two with the same name, that
// of the later family wins.
std::unique_ptr<rocksdb::Iterator> CoalesceFamilies(
    const IteratorsOpener& open,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families);
// Shows them family by family.
std::unique_ptr<rocksdb::AttributeGroupIterator> GroupFamilies(
    const IteratorsOpener& open,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families);

}  // namespace kvraid
#endif

#endif  // KVRAID_PLUGIN_DB_MULTI_FAMILY_ITERATOR_H_
