// A packed database's WALs have locations, and are worth nothing without its
// values. A restore with `keep_log_files` deletes every file but the WALs. So
// the values outlive their name for as long as any WAL is left: they are kept
// beside the WALs, and the next open takes them back. The same goes for the
// parts of a copy that has never been opened for writing.

#ifndef KVRAID_MAPPING_MOUNT_KEPT_VALUES_H_
#define KVRAID_MAPPING_MOUNT_KEPT_VALUES_H_

#include <string>
#include <string_view>

#include "mapping/mount/mount.h"

namespace kvraid {

// The path that the values have while they are kept for the WALs in
// `wal_directory`.
std::string KeptValuesPath(std::string_view wal_directory);

// Volume::Remove(), for a file that RocksDB deletes.
Status RemoveKeepingValues(Mount& mount, const std::string& path);

// Whether there are any there, archived ones included.
bool HasWals(const Volume& volume, std::string_view wal_directory);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_KEPT_VALUES_H_
