// Reads the WALs and the MANIFEST of RocksDB without their comparator,
// which RocksDB itself cannot do. The array has checked the bytes.

#ifndef KVRAID_MAPPING_GC_ROCKSDB_LOGS_H_
#define KVRAID_MAPPING_GC_ROCKSDB_LOGS_H_

#include <functional>
#include <set>
#include <string>
#include <string_view>

#include "devices/base/status.h"

namespace kvraid {

// Visits the whole records of either kind of log.
Status ForEachLogRecord(std::string_view log,
                        const std::function<Status(const std::string&)>& visit);

// The numbers of the tables that a database has, by its MANIFEST.
Status ListLiveTables(std::string_view manifest, std::set<uint64_t>* tables);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_ROCKSDB_LOGS_H_
