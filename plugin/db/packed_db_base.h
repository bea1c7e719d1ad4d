// What the base classes of PackedDb have in common: the tree, the Mapping, and
// short names for RocksDB's types. See packed_db.h for how they fit together.

#ifndef KVRAID_PLUGIN_DB_PACKED_DB_BASE_H_
#define KVRAID_PLUGIN_DB_PACKED_DB_BASE_H_

#include <string>
#include <unordered_map>
#include <vector>

#include "mapping/mapping.h"
#include "plugin/db/forwarding_db.h"

namespace kvraid {

class PackedDbBase : public ForwardingDb {
 public:
  using Descriptors = std::vector<rocksdb::ColumnFamilyDescriptor>;
  using Handles = std::vector<ColumnFamilyHandle*>;

  Mapping& mapping() { return *mapping_; }

 protected:
  using PinnableSlice = rocksdb::PinnableSlice;
  using ReadOptions = rocksdb::ReadOptions;
  using Settings = std::unordered_map<std::string, std::string>;
  using WriteOptions = rocksdb::WriteOptions;

  Mapping* mapping_ = nullptr;  // PackedDb owns it, as it does the tree.
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_PACKED_DB_BASE_H_
