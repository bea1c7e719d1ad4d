// The Env through which RocksDB opens the tree of a packed database. It hides
// the guard line in CURRENT from RocksDB, and puts it back whenever RocksDB
// writes that file.

#ifndef KVRAID_MAPPING_DIRECTORY_PACKED_ENV_H_
#define KVRAID_MAPPING_DIRECTORY_PACKED_ENV_H_

#include <rocksdb/env.h>

#include <functional>
#include <memory>
#include <string>

#include "mapping/directory/carried_wals.h"

namespace kvraid {

// Runs `change`, which sets options of a packed database for this open alone.
// Meanwhile the calling thread cannot create files through this Env, so RocksDB
// fails to write its OPTIONS file, but uses the new options.
void WithoutSavingOptions(const std::function<void()>& change);

// A key in the property bag of a file's IOOptions. It says that the file
// belongs to a packed database, which finds room for each write before its WAL
// gets it.
inline constexpr const char* kAdmittedProperty = "kvraid.admitted";

// Makes an Env like `base`, but with `files` as its file system.
Status NewEnvWith(rocksdb::Env* base,
                  std::unique_ptr<rocksdb::FileSystem> files,
                  std::shared_ptr<rocksdb::Env>* env);

// Returns a wrapper of `files` through which RocksDB can read and write the
// CURRENT file of the packed `database`.
std::unique_ptr<rocksdb::FileSystem> NewPackedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& files,
    const std::string& database);

// Makes an Env like `base`, through which RocksDB can open the packed
// `database`. It shows the carried `wals` as if they were in place, for an open
// that only reads.
Status NewPackedEnv(rocksdb::Env* base, const std::string& database,
                    std::shared_ptr<rocksdb::Env>* env,
                    const CarriedWals& wals = {});

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_PACKED_ENV_H_
