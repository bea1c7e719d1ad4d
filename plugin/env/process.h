// What there is one of in a process.

#ifndef KVRAID_PLUGIN_ENV_PROCESS_H_
#define KVRAID_PLUGIN_ENV_PROCESS_H_

#include <array>
#include <bit>
#include <memory>

#include "mapping/mount/mount.h"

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
// Lets RocksDB read the CURRENT file of that packed database through them, and
// so its MANIFEST. Only for a tool that reads no value by itself, before it has
// a second thread.
void LiftGuardOf(const std::string& database);
// What FileSystem::Default() is to return.
std::shared_ptr<rocksdb::FileSystem> DefaultFileSystem();

// NotSupported if the RocksDB in this process is not the one that KVRAID was
// built for. With another, a method that is new could show encoded bytes.
Status CheckRocksDbVersion();

// RocksDB's own definition of a function that KVRAID may have replaced. Each
// way of linking has its own way to find it, in hooks/.
void* OriginalOf(void* function);

template <typename Function>
Function* Original(Function* function) {
  return reinterpret_cast<Function*>(
      OriginalOf(reinterpret_cast<void*>(function)));
}

// The same for a method that is not virtual.
template <typename Class, typename Function>
Function Class::*Original(Function Class::*method) {
  // In the Itanium ABI its pointer begins with its address.
  auto words = std::bit_cast<std::array<void*, 2>>(method);
  words[0] = OriginalOf(words[0]);
  return std::bit_cast<Function Class::*>(words);
}

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_PROCESS_H_
