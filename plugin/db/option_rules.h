// What an application's RocksDB options mean for a database on an array.

#ifndef KVRAID_PLUGIN_DB_OPTION_RULES_H_
#define KVRAID_PLUGIN_DB_OPTION_RULES_H_

#include <rocksdb/options.h>

#include <string>

#include "devices/base/status.h"

namespace kvraid {

// Why a packed `database` cannot honour these options, or empty.
std::string WhyNotPacked(const rocksdb::DBOptions& options,
                         const std::string& database);
std::string WhyNotPacked(const rocksdb::ColumnFamilyOptions& options,
                         const std::string& database);

// The refusal of `what` in a packed database, with the way out.
Status NeedsFilesMode(const std::string& what);

// About what a column family takes on the array before it has any data: its
// options, and a first table.
inline constexpr uint64_t kBytesPerFamily = 32 << 10;

// Lowers the sizes that would let one flush or compaction outgrow the reserve
// of an array that holds `capacity` bytes.
void FitToArray(uint64_t capacity, rocksdb::ColumnFamilyOptions* options);
void FitToArray(uint64_t capacity, rocksdb::DBOptions* options);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_OPTION_RULES_H_
