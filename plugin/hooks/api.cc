// Implements the public interface, <kvraid/kvraid.h>. As the library is loaded,
// this also adds kvraid:// to RocksDB's object registry, and arranges for every
// array that the process holds to serve its control socket.

#include <kvraid/kvraid.h>
#include <rocksdb/file_system.h>
#include <rocksdb/utilities/object_registry.h>

#include "kvraid/log/name_table.h"
#include "mapping/directory/database_directory.h"
#include "plugin/admin/control.h"
#include "plugin/env/process.h"
#include "plugin/open/open.h"

namespace kvraid {
namespace {

using Descriptors = std::vector<rocksdb::ColumnFamilyDescriptor>;
using Handles = std::vector<rocksdb::ColumnFamilyHandle*>;

constexpr std::string_view kScheme = "kvraid://";

// The file system behind a kvraid:// URI. OpenDatabase() knows it by its name,
// and gives the databases that are made through it files mode.
class UriFileSystem : public rocksdb::FileSystemWrapper {
 public:
  // `error` is why the array could not be opened, if it could not.
  explicit UriFileSystem(Status error)
      : FileSystemWrapper(MountedFileSystem()), error_(std::move(error)) {}

  const char* Name() const override { return kUriFileSystemName; }

  // RocksDB calls this as it makes the object, and passes the error on.
  Status PrepareOptions(const rocksdb::ConfigOptions& options) override {
    return error_.ok() ? FileSystemWrapper::PrepareOptions(options) : error_;
  }

  // Refuses to read the CURRENT file of a packed database. RocksDB would fail
  // to parse that file anyway, but would not say why.
  rocksdb::IOStatus NewSequentialFile(
      const std::string& path, const rocksdb::FileOptions& options,
      std::unique_ptr<rocksdb::FSSequentialFile>* file,
      rocksdb::IODebugContext* debug) override {
    if (const std::string directory(ParentOf(path));
        path == PathIn(directory, kCurrentName) &&
        FileExists(PathIn(directory, kValuesName), {}, debug).ok())
      return rocksdb::IOStatus::NotSupported(
          directory + " is a packed database",
          "open it with `kvraid run` or kvraid::Open");
    return target()->NewSequentialFile(path, options, file, debug);
  }

 private:
  const Status error_;
};

rocksdb::FileSystem* FileSystemForUri(
    const std::string& uri, std::unique_ptr<rocksdb::FileSystem>* made,
    std::string* /*error*/) {
  // RocksDB takes a factory's failure for an unknown URI, and goes on with no
  // file system at all. So a failure yields a file system too, whose
  // PrepareOptions() reports the error.
  if (Status status = NewFileSystem(uri.substr(kScheme.size()), made);
      !status.ok()) {
    *made = std::make_unique<UriFileSystem>(std::move(status));
  }
  return made->get();
}

rocksdb::Env* EnvForUri(const std::string& uri,
                        std::unique_ptr<rocksdb::Env>* made,
                        std::string* error) {
  std::unique_ptr<rocksdb::FileSystem> files;
  FileSystemForUri(uri, &files, error);
  *made = rocksdb::NewCompositeEnv(std::move(files));
  return made->get();
}

[[gnu::constructor]] void Register() {
  SetMountHook(ServeControlSocket);
  rocksdb::ObjectLibrary& library = *rocksdb::ObjectLibrary::Default();
  const auto pattern =
      rocksdb::ObjectLibrary::PatternEntry("kvraid", false).AddSeparator("://");
  library.AddFactory<rocksdb::FileSystem>(pattern, FileSystemForUri);
  library.AddFactory<rocksdb::Env>(pattern, EnvForUri);
}

}  // namespace

Status Open(const rocksdb::Options& options, const std::string& name,
            rocksdb::DB** db) {
  return OpenDatabase({.array_only = true}, options, name, db);
}

Status Open(const rocksdb::DBOptions& options, const std::string& name,
            const Descriptors& column_families, Handles* handles,
            rocksdb::DB** db) {
  return OpenDatabase({.array_only = true}, options, name, column_families,
                      handles, db);
}

Status OpenForReadOnly(const rocksdb::Options& options, const std::string& name,
                       rocksdb::DB** db, bool error_if_wal_file_exists) {
  return OpenDatabase({true, error_if_wal_file_exists, true}, options, name,
                      db);
}

Status OpenForReadOnly(const rocksdb::DBOptions& options,
                       const std::string& name,
                       const Descriptors& column_families, Handles* handles,
                       rocksdb::DB** db, bool error_if_wal_file_exists) {
  return OpenDatabase({true, error_if_wal_file_exists, true}, options, name,
                      column_families, handles, db);
}

Status NewFileSystem(const std::string& array,
                     std::unique_ptr<rocksdb::FileSystem>* file_system) {
  KVRAID_RETURN_IF_ERROR(CheckRocksDbVersion());
  KVRAID_RETURN_IF_ERROR(
      HostDirectory::CheckIsHostDirectory(CanonicalPath(array)));
  // Listing the root shows whether the array can be opened.
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(MountedEnv()->GetChildren(array, &names));
  *file_system = std::make_unique<UriFileSystem>(Status::OK());
  return Status::OK();
}

}  // namespace kvraid
