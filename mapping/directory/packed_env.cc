#include "mapping/directory/packed_env.h"

#include <rocksdb/convenience.h>
#include <rocksdb/file_system.h>
#include <rocksdb/utilities/object_registry.h>

#include <algorithm>
#include <filesystem>

#include "devices/base/host_files.h"
#include "mapping/compat/file_system_layer.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {
namespace {

using rocksdb::IOStatus;

thread_local bool saving_no_options = false;

rocksdb::FileOptions Admitted(rocksdb::FileOptions options) {
  options.io_options.property_bag[kAdmittedProperty] = "";
  return options;
}

class PackedFileSystem : public FileSystemLayer {
 public:
  PackedFileSystem(const std::shared_ptr<FileSystem>& files,
                   const std::string& database, CarriedWals wals)
      : FileSystemLayer(files, "kvraid-packed"),
        current_(PathIn(database, kCurrentName)),
        wals_(std::move(wals)) {}

  IOStatus NewSequentialFile(const std::string& path,
                             const rocksdb::FileOptions& options,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             rocksdb::IODebugContext* debug) override {
    KVRAID_RETURN_IF_ERROR(
        target()->NewSequentialFile(Actual(path), options, file, debug));
    if (path != current_) return IOStatus::OK();
    std::string contents;
    KVRAID_RETURN_IF_ERROR(ReadFileToString(target(), path, &contents));
    return (*file)->Skip(GuardSize(contents));
  }

  IOStatus NewWritableFile(const std::string& path,
                           const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           rocksdb::IODebugContext* debug) override {
    if (saving_no_options) return IOStatus::Aborted(path, "is not to be saved");
    return target()->NewWritableFile(path, Admitted(options), file, debug);
  }

  IOStatus ReuseWritableFile(const std::string& path,
                             const std::string& old_path,
                             const rocksdb::FileOptions& options,
                             std::unique_ptr<rocksdb::FSWritableFile>* file,
                             rocksdb::IODebugContext* debug) override {
    return target()->ReuseWritableFile(path, old_path, Admitted(options), file,
                                       debug);
  }

  IOStatus GetFileSize(const std::string& path,
                       const rocksdb::IOOptions& options, uint64_t* size,
                       rocksdb::IODebugContext* debug) override {
    return target()->GetFileSize(Actual(path), options, size, debug);
  }

  IOStatus GetChildren(const std::string& directory,
                       const rocksdb::IOOptions& options,
                       std::vector<std::string>* names,
                       rocksdb::IODebugContext* debug) override {
    KVRAID_RETURN_IF_ERROR(
        target()->GetChildren(directory, options, names, debug));
    for (const auto& [path, carried] : wals_) {
      const std::string name = std::filesystem::path(path).filename();
      if (NormalPath(directory + "/" + name) == path &&
          std::ranges::count(*names, name) == 0) {
        names->push_back(name);
      }
    }
    return IOStatus::OK();
  }

  // RocksDB writes CURRENT under another name, and renames it. The guard line
  // is added before the rename, so CURRENT is never without it.
  IOStatus RenameFile(const std::string& from, const std::string& to,
                      const rocksdb::IOOptions& options,
                      rocksdb::IODebugContext* debug) override {
    if (to == current_) {
      std::string contents;
      KVRAID_RETURN_IF_ERROR(ReadFileToString(target(), from, &contents));
      KVRAID_RETURN_IF_ERROR(WriteStringToFile(target(), GuardCurrent(contents),
                                               from, /*should_sync=*/true));
    }
    return target()->RenameFile(from, to, options, debug);
  }

 private:
  // Returns the path of the carried WAL that stands in for `path`, or else
  // `path`.
  const std::string& Actual(const std::string& path) const {
    const auto found =
        wals_.empty() ? wals_.end() : wals_.find(NormalPath(path));
    return found != wals_.end() ? found->second : path;
  }

  const std::string current_;
  const CarriedWals wals_;
};

}  // namespace

void WithoutSavingOptions(const std::function<void()>& change) {
  saving_no_options = true;
  change();
  saving_no_options = false;
}

std::unique_ptr<rocksdb::FileSystem> NewPackedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& files,
    const std::string& database) {
  return std::make_unique<PackedFileSystem>(files, database, CarriedWals());
}

Status NewPackedEnv(rocksdb::Env* base, const std::string& database,
                    std::shared_ptr<rocksdb::Env>* env,
                    const CarriedWals& wals) {
  return NewEnvWith(
      base,
      std::make_unique<PackedFileSystem>(base->GetFileSystem(), database, wals),
      env);
}

Status NewEnvWith(rocksdb::Env* base,
                  std::unique_ptr<rocksdb::FileSystem> files,
                  std::shared_ptr<rocksdb::Env>* env) {
  // Only by way of a URI does RocksDB put a file system into a given Env.
  constexpr const char* kUri = "kvraid-packed";
  rocksdb::ConfigOptions config;
  config.env = base;
  config.registry = rocksdb::ObjectRegistry::NewInstance();
  config.registry->AddLibrary(kUri)->AddFactory<rocksdb::FileSystem>(
      kUri, [&](const std::string&, std::unique_ptr<rocksdb::FileSystem>* made,
                std::string*) {
        *made = std::move(files);
        return made->get();
      });
  rocksdb::Env* made = nullptr;
  return rocksdb::Env::CreateFromUri(config, "", kUri, &made, env);
}

}  // namespace kvraid
