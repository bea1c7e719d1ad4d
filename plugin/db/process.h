// What there is one of in a process.

#ifndef KVRAID_PLUGIN_DB_PROCESS_H_
#define KVRAID_PLUGIN_DB_PROCESS_H_

#include <memory>

#include "mapping/fs/mount.h"

namespace rocksdb {
class Env;
class FileSystem;
}  // namespace rocksdb

namespace kvraid {

// A forked child has a table of its own, and none of its parent's arrays.
MountTable& Mounts();
// Sets what is done for each array as it is opened, at start-up.
void SetMountHook(void (*hook)(const std::shared_ptr<Mount>&));

// RocksDB's own default file system.
std::shared_ptr<rocksdb::FileSystem> PosixFileSystem();
// The same with the arrays mounted on it, and the
// default Env with that.
const std::shared_ptr<rocksdb::FileSystem>& MountedFileSystem();
rocksdb::Env* MountedEnv();
// What FileSystem::Default() is to return.
std::shared_ptr<rocksdb::FileSystem> DefaultFileSystem();

// NotSupported if the RocksDB in this process is not the one that KVRAID was
// built for. With another, a method that is new could show encoded bytes.
Status CheckRocksDbVersion();

// RocksDB's own definition of a function that KVRAID may have replaced.
void* OriginalOf(void* function);

template <typename Function>
Function* Original(Function* function) {
  return reinterpret_cast<Function*>(
      OriginalOf(reinterpret_cast<void*>(function)));
}

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_PROCESS_H_
