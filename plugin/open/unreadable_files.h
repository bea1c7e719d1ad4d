// Checks that keep RocksDB from taking a file that cannot be read at the
// moment, as when devices are missing, for one that has ended or is gone. An
// open or a repair would otherwise drop data that comes back with the devices.

#ifndef KVRAID_PLUGIN_OPEN_UNREADABLE_FILES_H_
#define KVRAID_PLUGIN_OPEN_UNREADABLE_FILES_H_

#include <rocksdb/db.h>

#include <functional>
#include <string>
#include <vector>

#include "mapping/mount/mount.h"

namespace kvraid {

// Fails if the array lacks devices, and the database's WALs, MANIFEST, CURRENT
// or IDENTITY cannot be read in full. Call it before an open for writing. The
// ReplayWatch would fail the open too, but only after writes that leave the
// missing devices out of date.
Status CheckLogsReadable(const std::string& database,
                         const rocksdb::DBOptions& options);

// Calls `open`, which opens a database for reading into `handles` and `*db`. If
// any part of a WAL or MANIFEST could not be read, it closes the database again
// and returns that error. `handles` may be null.
Status OpenWithWholeLogs(const std::function<Status()>& open,
                         std::vector<rocksdb::ColumnFamilyHandle*>* handles,
                         rocksdb::DB** db);

// Returns an error that refuses a repair, if missing or faulted devices may
// have caused the read's `failure`. Otherwise returns OK, and the repair may go
// on without those bytes.
Status CheckNotAwaitingDevices(Mount& mount, const Status& failure);

// Reads all of the database's files, before a repair sets aside those that it
// cannot read. Adds the paths of the unreadable files to `lost`, and fails if
// CheckNotAwaitingDevices() does for any of them.
Status CheckRepairable(const std::string& database,
                       const rocksdb::DBOptions& options,
                       std::vector<std::string>* lost);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_UNREADABLE_FILES_H_
