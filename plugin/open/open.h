// Opening a database. Every way of doing so that can give a packed database
// leads to OpenDatabase(), which is the one place that decides a database's
// mode.
//
// A database that exists keeps its mode, and a packed one is refused if the
// options need files mode. A new database on an array is packed, unless the
// options or a FilesModeOnly rule that out. A path that has nothing to do with
// an array is left to RocksDB.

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

// How to open a database, beyond what RocksDB's options say.
struct OpenRequest {
  bool read_only = false;
  bool error_if_wal_file_exists = false;
  // Refuse a path that has nothing to do with an array, instead of leaving it
  // to RocksDB.
  bool array_only = false;
  // Open a packed database even though its repair is unfinished.
  bool repairing = false;
  // Have a writer in another process flush what it has written without a WAL.
  bool flush_writer = false;
  // Set to open a secondary instance of a packed database. It is the directory
  // where the instance keeps its own files.
  std::optional<std::string> secondary_path;
  // If set, this is called in place of RocksDB's DB::Open(). It may itself call
  // DB::Open() on the same name, which then goes straight to RocksDB. `packed`
  // says whether it is opening the tree of a packed database.
  std::function<Status(bool packed, const rocksdb::DBOptions&,
                       const std::vector<rocksdb::ColumnFamilyDescriptor>&,
                       rocksdb::DB**)>
      open;
};

// Opens the database `name`, as DB::Open() or DB::OpenForReadOnly() would.
Status OpenDatabase(
    const OpenRequest& request, const rocksdb::DBOptions& options,
    const std::string& name,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& families,
    std::vector<rocksdb::ColumnFamilyHandle*>* handles, rocksdb::DB** db);
// Opens it with the default column family alone.
Status OpenDatabase(const OpenRequest& request, const rocksdb::Options& options,
                    const std::string& name, rocksdb::DB** db);

// Calls `open` with just the default column family, and deletes the handle that
// it gives. This is how RocksDB's overloads that take Options call those that
// take a list of column families.
Status OpenDefaultFamily(
    const rocksdb::Options& options,
    const std::function<
        Status(const std::vector<rocksdb::ColumnFamilyDescriptor>&,
               std::vector<rocksdb::ColumnFamilyHandle*>*)>& open);

// While one of these exists, a database that this thread creates is in files
// mode, and opening a packed one is refused. `reason` names the feature that
// needs files mode, for the LOG or the error. A null `reason` imposes nothing.
class FilesModeOnly {
 public:
  explicit FilesModeOnly(const char* reason);
  FilesModeOnly(const FilesModeOnly&) = delete;
  FilesModeOnly& operator=(const FilesModeOnly&) = delete;
  ~FilesModeOnly();

 private:
  const char* const previous_;
};

// Finds the mode of the database `name`. If `*env` has RocksDB's own file
// system, which cannot see the arrays, it is first replaced by MountedEnv().
Status Inspect(const std::string& name, rocksdb::Env** env, DatabaseMode* mode);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_OPEN_H_
