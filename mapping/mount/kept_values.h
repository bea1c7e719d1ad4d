// Keeps a deleted database's values for as long as its WALs need them.
//
// A packed database's WALs have locations, and are worth nothing without its
// values. But a restore with `keep_log_files` deletes every file except the
// WALs. So while any WAL is left, deleting the values only renames them into
// the WALs' directory, and the next open takes them back. The value files of a
// copy that has never been opened for writing are kept in the same way.

#ifndef KVRAID_MAPPING_MOUNT_KEPT_VALUES_H_
#define KVRAID_MAPPING_MOUNT_KEPT_VALUES_H_

#include <string>
#include <string_view>

#include "mapping/mount/mount.h"

namespace kvraid {

// Returns the path that the values have while they are kept for the WALs in
// `wal_directory`.
std::string KeptValuesPath(std::string_view wal_directory);

// Does Volume::Remove() for a file that RocksDB deletes, but keeps values that
// a WAL still needs. Removing the last WAL removes what was kept for it.
Status RemoveKeepingValues(Mount& mount, const std::string& path);

// Whether `wal_directory` has any WALs, archived ones included.
bool HasWals(const Volume& volume, std::string_view wal_directory);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_KEPT_VALUES_H_
