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
// RocksDB then fails to write its OPTIONS file, but goes by them.
void WithoutSavingOptions(const std::function<void()>& change);

// In the property bag of a file's options. It says that the file is a packed
// database's, which finds room for each write before its WAL gets it.
inline constexpr const char* kAdmittedProperty = "kvraid.admitted";

// An Env like `base`, but with those `files`.
Status NewEnvWith(rocksdb::Env* base,
                  std::unique_ptr<rocksdb::FileSystem> files,
                  std::shared_ptr<rocksdb::Env>* env);

// `files`, through which RocksDB can read and write the packed `database`'s
// CURRENT.
std::unique_ptr<rocksdb::FileSystem> NewPackedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& files,
    const std::string& database);

// An Env like `base`, through which RocksDB can open the packed `database`. It
// shows the `wals` as if they were in place, for an open that only reads.
Status NewPackedEnv(rocksdb::Env* base, const std::string& database,
                    std::shared_ptr<rocksdb::Env>* env,
                    const CarriedWals& wals = {});

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_PACKED_ENV_H_
