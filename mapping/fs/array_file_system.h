#ifndef KVRAID_MAPPING_FS_ARRAY_FILE_SYSTEM_H_
#define KVRAID_MAPPING_FS_ARRAY_FILE_SYSTEM_H_

#include <memory>

#include "mapping/mount/mount.h"

namespace rocksdb {
class FileSystem;
}

namespace kvraid {

// For FileSystem::IsInstanceOf().
inline constexpr const char* kArrayFileSystemName = "kvraid";

// If `status` says that `path` is not on the array, and the host has a file
// there, it adds that.
Status ExplainAbsence(const std::string& path, Status status);

// A file system in which each array's directory is a mount point: paths below
// it are on the array, and all others go to `host`.
std::shared_ptr<rocksdb::FileSystem> NewArrayFileSystem(
    MountTable& mounts, const std::shared_ptr<rocksdb::FileSystem>& host);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_ARRAY_FILE_SYSTEM_H_
