// The FileSystem layer that lets a process read files on an array without
// becoming the array's holder.

#ifndef KVRAID_PLUGIN_SHARE_GUEST_FILE_SYSTEM_H_
#define KVRAID_PLUGIN_SHARE_GUEST_FILE_SYSTEM_H_

#include <memory>
#include <string>

#include "mapping/mount/mount.h"

namespace rocksdb {
class FileSystem;
}

namespace kvraid {

// Returns a wrapper around `arrays`, the file system of the arrays. A call that
// only reads, on an array that this process does not hold, goes to a Guest. Any
// other call goes to `arrays`, and so makes this process take the array.
std::shared_ptr<rocksdb::FileSystem> NewGuestFileSystem(
    MountTable& mounts, const std::shared_ptr<rocksdb::FileSystem>& arrays);

// Makes the file system look in the directory `snapshot` for any of KVRAID's
// own files that it does not find in the directory `database`, for as long as
// the result is kept.
//
// GetLiveFiles() needs this. It names files as if they were in the database's
// directory, but a guest's value files are in its snapshot of that directory
// (mapping/mount/snapshots.h).
std::shared_ptr<void> AlsoLookIn(const std::string& database,
                                 const std::string& snapshot);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_GUEST_FILE_SYSTEM_H_
