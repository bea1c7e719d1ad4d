#include "mapping/directory/database_directory.h"

#include <rocksdb/convenience.h>
#include <rocksdb/file_system.h>
#include <rocksdb/options.h>
#include <rocksdb/utilities/object_registry.h>

#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <filesystem>

#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

using rocksdb::IOStatus;

constexpr std::string_view kPartPrefix = "OPTIONS-0-kvraid-part-";
constexpr std::string_view kCarriedWalPrefix = "OPTIONS-0-kvraid-log-";
constexpr std::string_view kGuardPrefix = "KVRAID packed database, format ";
constexpr uint64_t kVersion = 2;

thread_local bool saving_no_options = false;

std::string CurrentOf(const std::string& database) {
  return database + "/CURRENT";
}

std::string Normal(const std::string& path) {
  return std::filesystem::path(path).lexically_normal();
}

// The length of the first line, if it is the guard, and otherwise 0.
size_t GuardSize(std::string_view contents) {
  return contents.starts_with(kGuardPrefix) ? contents.find('\n') + 1 : 0;
}

// For a small file. A PackedFileSystem hides the guard only from RocksDB's way
// of reading.
Status ReadAtRandom(rocksdb::FileSystem& files, const std::string& path,
                    std::string* bytes) {
  char scratch[512];
  Slice read;
  std::unique_ptr<rocksdb::FSRandomAccessFile> file;
  KVRAID_RETURN_IF_ERROR(files.NewRandomAccessFile(path, {}, &file, nullptr));
  KVRAID_RETURN_IF_ERROR(
      file->Read(0, sizeof scratch, {}, &read, scratch, nullptr));
  *bytes = read.ToString();
  return Status::OK();
}

rocksdb::FileOptions Admitted(rocksdb::FileOptions options) {
  options.io_options.property_bag[kAdmittedProperty] = "";
  return options;
}

class PackedFileSystem : public rocksdb::FileSystemWrapper {
 public:
  PackedFileSystem(const std::shared_ptr<FileSystem>& files,
                   const std::string& database, CarriedWals wals)
      : FileSystemWrapper(files),
        current_(CurrentOf(database)),
        wals_(std::move(wals)) {}

  const char* Name() const override { return "kvraid-packed"; }
  bool IsInstanceOf(const std::string& name) const override {
    return name == Name() || target()->IsInstanceOf(name);
  }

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
      if (Normal(directory + "/" + name) == path &&
          std::ranges::count(*names, name) == 0) {
        names->push_back(name);
      }
    }
    return IOStatus::OK();
  }

  // RocksDB writes CURRENT under another name, and renames it.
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
  const std::string& Actual(const std::string& path) const {
    const auto found = wals_.empty() ? wals_.end() : wals_.find(Normal(path));
    return found != wals_.end() ? found->second : path;
  }

  const std::string current_;
  const CarriedWals wals_;
};

}  // namespace

std::string PartName(uint64_t first_group, uint64_t fingerprint) {
  char numbers[48];
  std::snprintf(numbers, sizeof numbers, "%014" PRIx64 "-%016" PRIx64 ".dbtmp",
                first_group, fingerprint);
  return std::string(kPartPrefix) + numbers;
}

bool IsPartName(std::string_view name) {
  return name.starts_with(kPartPrefix) && name.ends_with(".dbtmp");
}

std::string CarriedWalName(uint64_t number, uint64_t size) {
  return std::string(kCarriedWalPrefix) + std::to_string(number) + "-" +
         std::to_string(size) + ".dbtmp";
}

bool IsCarriedWalName(std::string_view name) {
  return name.starts_with(kCarriedWalPrefix);
}

std::optional<uint64_t> WalNumberOf(std::string_view name) {
  if (IsCarriedWalName(name)) {
    name = name.substr(kCarriedWalPrefix.size());
  } else if (!name.ends_with(".log")) {
    return std::nullopt;
  }
  uint64_t number = 0;
  return ParseNumber(name.substr(0, name.find_first_of("-.")), &number).ok()
             ? std::optional(number)
             : std::nullopt;
}

std::string WalName(uint64_t number) {
  char name[32];
  std::snprintf(name, sizeof name, "%06" PRIu64 ".log", number);
  return name;
}

std::string WalDirectoryOf(const rocksdb::DBOptions& options,
                           const std::string& database) {
  return options.wal_dir.empty() ? database : options.wal_dir;
}

Status FindCarriedWals(rocksdb::FileSystem& files, const std::string& database,
                       const std::string& wal_directory, CarriedWals* wals) {
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(files.GetChildren(database, {}, &names, nullptr));
  std::map<std::string, uint64_t> longest;
  for (const std::string& name : names) {
    uint64_t number = 0;
    uint64_t size = 0;
    if (!IsCarriedWalName(name) ||
        std::sscanf(&name[kCarriedWalPrefix.size()], "%" SCNu64 "-%" SCNu64,
                    &number, &size) != 2) {
      continue;
    }
    const std::string wal_name = "/" + WalName(number);
    const std::string path = Normal(wal_directory + wal_name);
    for (const std::string& own :
         {path, wal_directory + "/archive" + wal_name}) {
      if (!files.FileExists(own, {}, nullptr).ok()) continue;
      uint64_t own_size = 0;
      KVRAID_RETURN_IF_ERROR(files.GetFileSize(own, {}, &own_size, nullptr));
      longest[path] = std::max(longest[path], own_size);
    }
    if (size <= longest[path]) continue;
    longest[path] = size;
    (*wals)[path] = database + "/" + name;
  }
  return Status::OK();
}

Status RestoreCarriedWals(rocksdb::FileSystem& files,
                          const std::string& database,
                          const std::string& wal_directory) {
  CarriedWals wals;
  KVRAID_RETURN_IF_ERROR(
      FindCarriedWals(files, database, wal_directory, &wals));
  for (const auto& [path, carried] : wals) {
    KVRAID_RETURN_IF_ERROR(
        files.CreateDirIfMissing(wal_directory, {}, nullptr));
    KVRAID_RETURN_IF_ERROR(files.RenameFile(carried, path, {}, nullptr));
  }
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(files.GetChildren(database, {}, &names, nullptr));
  for (const std::string& name : names) {
    if (!IsCarriedWalName(name)) continue;
    KVRAID_RETURN_IF_ERROR(
        files.DeleteFile(database + "/" + name, {}, nullptr));
  }
  return Status::OK();
}

Status DetectMode(rocksdb::FileSystem& files, const std::string& database,
                  DatabaseMode* mode) {
  *mode = DatabaseMode::kAbsent;
  const Status exists = files.FileExists(CurrentOf(database), {}, nullptr);
  if (!exists.ok()) return exists.IsNotFound() ? Status::OK() : exists;
  std::string contents;
  Status read = ReadAtRandom(files, CurrentOf(database), &contents);
  if (!read.ok() || GuardSize(contents) == 0) {
    // A tool that does not know of the guard may have rewritten CURRENT.
    const std::string values = (database + "/").append(kValuesName);
    *mode = files.FileExists(values, {}, nullptr).ok() ? DatabaseMode::kPacked
                                                       : DatabaseMode::kFiles;
    return read;
  }
  *mode = DatabaseMode::kPacked;
  uint64_t version = 0;
  const size_t end =
      contents.find_first_not_of("0123456789", kGuardPrefix.size());
  KVRAID_RETURN_IF_ERROR(WithContext(
      CurrentOf(database),
      ParseNumber(
          contents.substr(kGuardPrefix.size(), end - kGuardPrefix.size()),
          &version)));
  return version > kVersion ? NewerFormat(database, version, kVersion)
                            : Status::OK();
}

std::string_view ManifestNamedBy(std::string_view contents) {
  contents.remove_prefix(GuardSize(contents));
  return contents.substr(0, contents.find('\n'));
}

std::string GuardCurrent(std::string_view contents) {
  return std::string(kGuardPrefix) + std::to_string(kVersion) +
         ": open it with `kvraid run` or kvraid::Open\n" +
         std::string(contents.substr(GuardSize(contents)));
}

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

Status ReadWhileWalsStay(rocksdb::FileSystem& files,
                         const std::string& wal_directory,
                         const std::function<Status()>& read) {
  constexpr int kMostAttempts = 100;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    std::vector<std::string> names;
    files.GetChildren(wal_directory, {}, &names, nullptr)
        .PermitUncheckedError();  // Then `read` will say.
    Status status = read();
    if (std::ranges::none_of(names, [&](const std::string& name) {
          return name.ends_with(".log") &&
                 files.FileExists(wal_directory + "/" + name, {}, nullptr)
                     .IsNotFound();
        }))
      return status;
  }
  return Status::TryAgain(wal_directory,
                          "its WALs are flushed faster than they can be read");
}

}  // namespace kvraid
