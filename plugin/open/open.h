// Opening a database: the one place that decides its mode.

#ifndef KVRAID_PLUGIN_OPEN_OPEN_H_
#define KVRAID_PLUGIN_OPEN_OPEN_H_

#include <rocksdb/db.h>

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "devices/base/status.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {

// The name of the file system that a kvraid:// URI gives.
inline constexpr const char* kUriFileSystemName = "kvraid-uri";

struct OpenRequest {
  bool read_only = false;
  bool error_if_wal_file_exists = false;
  // Refuse a path that has nothing to do with an array, instead of leaving it
  // to RocksDB.
  bool array_only = false;
  bool repairing = false;
  // Have a writer in another process flush what it has written without a WAL.
  bool flush_writer = false;
  // For a secondary instance of a packed database, where it has its own files.
  std::optional<std::string> secondary_path;
  // If set, it stands in for RocksDB's DB::Open(), which it may call. It is
  // told whether it opens the tree of a packed database.
  std::function<Status(bool packed, const rocksdb::DBOptions&,
                       const std::vector<rocksdb::ColumnFamilyDescriptor>&,
                       rocksdb::DB**)>
      open;
};

Status OpenDatabase(
    const OpenRequest& request, const rocksdb::DBOptions& options,
    const std::string& name,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& families,
    std::vector<rocksdb::ColumnFamilyHandle*>* handles, rocksdb::DB** db);
// With the default column family alone.
Status OpenDatabase(const OpenRequest& request, const rocksdb::Options& options,
                    const std::string& name, rocksdb::DB** db);

// Has `open` open just the default column family, whose handle is not wanted.
Status OpenDefaultFamily(
    const rocksdb::Options& options,
    const std::function<
        Status(const std::vector<rocksdb::ColumnFamilyDescriptor>&,
               std::vector<rocksdb::ColumnFamilyHandle*>*)>& open);

// While one exists, a database that this thread makes is in files mode, and a
// packed one is refused. `reason` says what asks for that.
class FilesModeOnly {
 public:
  explicit FilesModeOnly(const char* reason);
  FilesModeOnly(const FilesModeOnly&) = delete;
  FilesModeOnly& operator=(const FilesModeOnly&) = delete;
  ~FilesModeOnly();

 private:
  const char* const previous_;
};

// Gives `*env` the arrays if it is RocksDB's own, and finds the database's
// mode.
Status Inspect(const std::string& name, rocksdb::Env** env, DatabaseMode* mode);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_OPEN_H_
