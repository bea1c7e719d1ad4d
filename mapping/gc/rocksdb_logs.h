// Parses RocksDB's WALs and MANIFEST without the database's comparator, which
// RocksDB itself cannot do. It ignores their checksums, since the array has
// checked the bytes.

#ifndef KVRAID_MAPPING_GC_ROCKSDB_LOGS_H_
#define KVRAID_MAPPING_GC_ROCKSDB_LOGS_H_

#include <functional>
#include <set>
#include <string>
#include <string_view>

#include "devices/base/status.h"

namespace kvraid {

// Visits each complete record in `log`, which is the contents of a WAL or a
// MANIFEST. Returns NotSupported for a compressed WAL.
Status ForEachLogRecord(std::string_view log,
                        const std::function<Status(const std::string&)>& visit);

// Adds to `tables` the numbers of the table files that are live according to
// `manifest`, which is a MANIFEST's contents. Returns NotSupported if it names
// blob files.
Status ListLiveTables(std::string_view manifest, std::set<uint64_t>* tables);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_ROCKSDB_LOGS_H_
