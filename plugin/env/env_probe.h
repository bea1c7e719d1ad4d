// Tells whether an application's Env does anything to the files that it writes,
// such as encrypting them. Its file system does not show that, because RocksDB
// gives every EnvWrapper a file system that calls back into the wrapper, even
// one that only changes the clock or the threads. So the Env is probed: it is
// asked to write a file, and what reaches the array's file system is checked.

#ifndef KVRAID_PLUGIN_ENV_ENV_PROBE_H_
#define KVRAID_PLUGIN_ENV_ENV_PROBE_H_

#include <rocksdb/file_system.h>

#include <memory>
#include <string>

namespace kvraid {

// Whether `env` is an EnvWrapper that writes the WALs and tables of `database`
// just as `plain` does. Both are asked to create such files, but none is made.
bool LeavesFilesAlone(rocksdb::Env* env, rocksdb::Env* plain,
                      const std::string& database);

// Returns a dummy file if LeavesFilesAlone() is asking for `path` on this
// thread, and null otherwise. The file system under `plain` must call this
// before it creates a file.
std::unique_ptr<rocksdb::FSWritableFile> AnswerProbe(const std::string& path);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_ENV_PROBE_H_
