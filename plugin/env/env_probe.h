// Tells whether an application's Env does anything to the files that it writes.
// RocksDB gives every EnvWrapper a file system that calls back into it, even
// one that only changes the clock or the threads.

#ifndef KVRAID_PLUGIN_ENV_ENV_PROBE_H_
#define KVRAID_PLUGIN_ENV_ENV_PROBE_H_

#include <rocksdb/file_system.h>

#include <memory>
#include <string>

namespace kvraid {

// Whether `env` is such a wrapper, and writes the WALs and tables of `database`
// just as `plain` does. It is asked for those files, but none is made.
bool LeavesFilesAlone(rocksdb::Env* env, rocksdb::Env* plain,
                      const std::string& database);

// For the file system under `plain`. Null unless that function asks for `path`.
std::unique_ptr<rocksdb::FSWritableFile> AnswerProbe(const std::string& path);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_ENV_PROBE_H_
