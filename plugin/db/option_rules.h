// What an application's RocksDB options mean for a database on an array: which
// of them rule out a packed database, and which sizes have to be lowered to fit
// the array.

#ifndef KVRAID_PLUGIN_DB_OPTION_RULES_H_
#define KVRAID_PLUGIN_DB_OPTION_RULES_H_

#include <rocksdb/options.h>

#include <string>

#include "devices/base/status.h"

namespace kvraid {

// Returns the name of an option or feature in `options` that a packed database
// at the path `database` cannot honour, or an empty string if there is none.
std::string WhyNotPacked(const rocksdb::DBOptions& options,
                         const std::string& database);
std::string WhyNotPacked(const rocksdb::ColumnFamilyOptions& options,
                         const std::string& database);

// Returns the NotSupported error for using `what` in a packed database. It
// tells how to convert the database to files mode.
Status NeedsFilesMode(const std::string& what);

// About how many bytes a column family takes on the array before it has any
// data: its options, and a first table.
inline constexpr uint64_t kBytesPerFamily = 32 << 10;

// Lowers the sizes that would let one flush or compaction, the MANIFEST or the
// LOGs outgrow the reserves of an array that holds `capacity` bytes.
void FitToArray(uint64_t capacity, rocksdb::ColumnFamilyOptions* options);
void FitToArray(uint64_t capacity, rocksdb::DBOptions* options);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_OPTION_RULES_H_
