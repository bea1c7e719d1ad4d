#ifndef KVRAID_PLUGIN_SHARE_GUEST_FILE_SYSTEM_H_
#define KVRAID_PLUGIN_SHARE_GUEST_FILE_SYSTEM_H_

#include <memory>
#include <string>

#include "mapping/mount/mount.h"

namespace rocksdb {
class FileSystem;
}

namespace kvraid {

// Stands before the file system of the `arrays`. A call that only reads, on an
// array that this process does not hold, goes to a Guest. Any other call takes
// the array.
std::shared_ptr<rocksdb::FileSystem> NewGuestFileSystem(
    MountTable& mounts, const std::shared_ptr<rocksdb::FileSystem>& arrays);

// GetLiveFiles() names files as if they were in the database's directory, but a
// guest's parts are in its snapshot. While the result is kept, the file system
// looks for KVRAID's files of the first directory in the second too.
std::shared_ptr<void> AlsoLookIn(const std::string& database,
                                 const std::string& snapshot);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_GUEST_FILE_SYSTEM_H_
