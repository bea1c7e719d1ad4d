// The rocksdb::FileSystem that keeps RocksDB's files on arrays. Each array's
// host directory acts as a mount point: paths below it are on the array, and
// all other paths go to the host's file system. An array is opened when a path
// in it is first used. If that fails, so does the call: it never falls back on
// the host.
//
// Files on an array can be appended to and truncated, but not changed in place.
// No link or rename can lead into or out of an array.

#ifndef KVRAID_MAPPING_FS_ARRAY_FILE_SYSTEM_H_
#define KVRAID_MAPPING_FS_ARRAY_FILE_SYSTEM_H_

#include <memory>

#include "mapping/mount/mount.h"

namespace rocksdb {
class FileSystem;
}

namespace kvraid {

// The file system's name, for FileSystem::IsInstanceOf().
inline constexpr const char* kArrayFileSystemName = "kvraid";

// Returns `status`. If that is PathNotFound and the host has a file at `path`,
// the message is replaced by one that says that the array hides the file.
Status ExplainAbsence(const std::string& path, Status status);

// Returns a file system that serves paths on arrays through `mounts`, and
// passes all other paths to `host`.
std::shared_ptr<rocksdb::FileSystem> NewArrayFileSystem(
    MountTable& mounts, const std::shared_ptr<rocksdb::FileSystem>& host);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_ARRAY_FILE_SYSTEM_H_
