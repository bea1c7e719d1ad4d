// What the plugin has one of in each process: the table of open arrays, and the
// FileSystem and Env that reach them. These are made on first use, and never
// destroyed. Original() is here too, by which code calls RocksDB's own
// definition of a function that plugin/hooks/ has replaced.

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

// Returns the table of the arrays that this process holds. A forked child has a
// table of its own, with none of its parent's arrays.
MountTable& Mounts();
// Sets a function to be called for each array as it is opened. Call this at
// start-up, before any array is open.
void SetMountHook(void (*hook)(const std::shared_ptr<Mount>&));

// Returns RocksDB's own default file system, which knows nothing of arrays.
std::shared_ptr<rocksdb::FileSystem> PosixFileSystem();
// Returns the host's file system with the arrays mounted on it.
const std::shared_ptr<rocksdb::FileSystem>& MountedFileSystem();
// Returns the default Env, but with MountedFileSystem().
rocksdb::Env* MountedEnv();
// Makes MountedFileSystem() hide the guard line in the CURRENT file of the
// packed `database`, so that RocksDB can find its MANIFEST. This is only for a
// tool that reads no value by itself, and must be called before the tool has a
// second thread.
void LiftGuardOf(const std::string& database);
// Returns what the hook on FileSystem::Default() is to return.
std::shared_ptr<rocksdb::FileSystem> DefaultFileSystem();

// Returns NotSupported if the RocksDB in this process is not of the major and
// minor version that KVRAID was built for. Another version may have methods
// that KVRAID does not know, which could show locations in place of values.
Status CheckRocksDbVersion();

// Returns RocksDB's own definition of a function that KVRAID may have replaced.
// Each way of linking has its own implementation, in
// plugin/hooks/original_*.cc.
void* OriginalOf(void* function);

// OriginalOf(), with the function's type kept.
template <typename Function>
Function* Original(Function* function) {
  return reinterpret_cast<Function*>(
      OriginalOf(reinterpret_cast<void*>(function)));
}

// OriginalOf() for a method that is not virtual.
template <typename Class, typename Function>
Function Class::*Original(Function Class::*method) {
  // In the Itanium ABI, a pointer to such a method begins with its address.
  auto words = std::bit_cast<std::array<void*, 2>>(method);
  words[0] = OriginalOf(words[0]);
  return std::bit_cast<Function Class::*>(words);
}

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_PROCESS_H_
