// What keeps RocksDB from taking a file that cannot be read now for one that
// has ended, or is gone.

#ifndef KVRAID_PLUGIN_OPEN_UNREADABLE_FILES_H_
#define KVRAID_PLUGIN_OPEN_UNREADABLE_FILES_H_

#include <rocksdb/db.h>

#include <functional>
#include <string>
#include <vector>

#include "mapping/mount/mount.h"

namespace kvraid {

// For an open for writing, on a degraded array: fails unless the database's
// WALs and MANIFEST can be read. The ReplayWatch would fail the open too, but
// only after writes that leave the missing devices behind.
Status CheckLogsReadable(const std::string& database,
                         const rocksdb::DBOptions& options);

// Has `open` open a database that it will only read, and closes it again if any
// of a log could not be read. `handles` may be null.
Status OpenWithWholeLogs(const std::function<Status()>& open,
                         std::vector<rocksdb::ColumnFamilyHandle*>* handles,
                         rocksdb::DB** db);

// Turns the failure of a read into the refusal of a repair, if missing or
// faulted devices may be its cause. Otherwise it is OK to go on without those
// bytes.
Status CheckNotAwaitingDevices(Mount& mount, const Status& failure);

// For a repair, which sets aside what it cannot read: reads all of the
// database's files, and refuses as above or else adds their paths to `lost`.
Status CheckRepairable(const std::string& database,
                       const rocksdb::DBOptions& options,
                       std::vector<std::string>* lost);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_UNREADABLE_FILES_H_
