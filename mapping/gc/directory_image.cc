#include "mapping/gc/directory_image.h"

#include <rocksdb/env.h>
#include <rocksdb/file_system.h>

#include <algorithm>
#include <cerrno>

#include "devices/base/progress.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"

namespace kvraid {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

// Whether opening the database may read the file `name`, WALs aside.
bool IsOfTree(std::string_view name) {
  return IsTablePath(name) || name.starts_with("MANIFEST-") ||
         name == kCurrentName || IsOptionsName(name);
}

// Shows an image to RocksDB, and remembers the first read that failed.
class ImageFileSystem : public rocksdb::FileSystemWrapper {
 public:
  ImageFileSystem(const DirectoryImage& image,
                  const std::function<bool()>& go_on)
      : FileSystemWrapper(FileSystem::Default()),
        image_(image),
        go_on_(go_on),
        current_(image.manifest() + "\n") {}

  const char* Name() const override { return "kvraid-image"; }

  Status failure() const {
    MutexLock lock(mutex_);
    return failure_;
  }

  IOStatus NewSequentialFile(const std::string& path,
                             const rocksdb::FileOptions& /*options*/,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             IODebugContext* /*debug*/) override {
    return Open(path, file);
  }
  IOStatus NewRandomAccessFile(
      const std::string& path, const rocksdb::FileOptions& /*options*/,
      std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
      IODebugContext* /*debug*/) override {
    return Open(path, file);
  }
  IOStatus FileExists(const std::string& path, const IOOptions& /*options*/,
                      IODebugContext* /*debug*/) override {
    return path == DirectoryImage::kPath || Find(path) != nullptr
               ? IOStatus::OK()
               : IOStatus::NotFound();
  }
  IOStatus GetFileSize(const std::string& path, const IOOptions& /*options*/,
                       uint64_t* size, IODebugContext* /*debug*/) override {
    if (Find(path) == nullptr) return Absent(path);
    *size = NameOf(path) == kCurrentName ? current_.size() : Find(path)->size;
    return IOStatus::OK();
  }
  IOStatus GetChildren(const std::string& path, const IOOptions& /*options*/,
                       std::vector<std::string>* names,
                       IODebugContext* /*debug*/) override {
    names->clear();
    if (path != DirectoryImage::kPath &&
        ParentOf(path) != DirectoryImage::kPath)
      return IOStatus::NotFound();
    for (const auto& [name, entry] : image_.files()) names->push_back(name);
    return IOStatus::OK();
  }

 private:
  class Reader : public rocksdb::FSSequentialFile,
                 public rocksdb::FSRandomAccessFile {
   public:
    Reader(ImageFileSystem& files, std::string_view name)
        : files_(files), name_(name) {}

    IOStatus Read(uint64_t offset, size_t n, const IOOptions& /*options*/,
                  Slice* result, char* scratch,
                  IODebugContext* /*debug*/) const override {
      return files_.ReadAt(name_, offset, {scratch, n}, result);
    }
    IOStatus Read(size_t n, const IOOptions& /*options*/, Slice* result,
                  char* scratch, IODebugContext* /*debug*/) override {
      IOStatus status = files_.ReadAt(name_, offset_, {scratch, n}, result);
      offset_ += result->size();
      return status;
    }
    IOStatus Skip(uint64_t n) override {
      offset_ += n;
      return IOStatus::OK();
    }

   private:
    ImageFileSystem& files_;
    const std::string name_;
    uint64_t offset_ = 0;
  };

  static IOStatus Absent(const std::string& path) {
    return rocksdb::status_to_io_status(ErrnoStatus(NameOf(path), ENOENT));
  }

  const DirectoryImage::Entry* Find(const std::string& path) const {
    const auto found = image_.files().find(NameOf(path));
    return found != image_.files().end() ? &found->second : nullptr;
  }

  template <typename Kind>
  IOStatus Open(const std::string& path, std::unique_ptr<Kind>* file) {
    if (Find(path) == nullptr) return Absent(path);
    *file = std::make_unique<Reader>(*this, NameOf(path));
    return IOStatus::OK();
  }

  IOStatus ReadAt(const std::string& name, uint64_t offset,
                  std::span<char> bytes, Slice* result) {
    *result = {bytes.data(), 0};
    if (name == kCurrentName) {
      *result = {bytes.data(),
                 current_.copy(bytes.data(), bytes.size(),
                               std::min(offset, current_.size()))};
      return IOStatus::OK();
    }
    const auto& [file, size] = *Find(name);
    const size_t wanted = std::min(bytes.size(), size - std::min(size, offset));
    File::Range range{offset, bytes.first(wanted)};
    Status status = go_on_() ? file->Read({&range, 1}) : Stopped();
    if (status.ok() && range.bytes.size() < wanted)
      status = Status::Busy("it has been truncated");
    if (status.ok()) {
      *result = {bytes.data(), wanted};
      return IOStatus::OK();
    }
    MutexLock lock(mutex_);
    if (failure_.ok()) failure_ = WithContext(name, status);
    return IOStatus::IOError(MessageOf(failure_));
  }

  const DirectoryImage& image_;
  const std::function<bool()>& go_on_;
  // What CURRENT reads as. It lacks the line that keeps plain RocksDB out of a
  // packed database.
  const std::string current_;
  mutable Mutex mutex_;
  Status failure_ GUARDED_BY(mutex_);
};

}  // namespace

Status DirectoryImage::Take(Array& array, const Catalog& catalog,
                            const std::string& directory,
                            DirectoryImage* image) {
  *image = {};
  const auto has = [&](std::string_view name) {
    return catalog.names().Find(ChildOf(directory, name)) != kNoInode;
  };
  if (has(kRepairName)) return Status::Incomplete("its repair is unfinished");
  if (!has(kCurrentName)) return Status::Incomplete("it has no CURRENT file");
  // A copy that has never been opened for writing has its WALs beside it.
  std::string wal_directory = directory;
  bool sure = true;
  if (has(kValuesName)) {
    const Status status =
        FindWalDirectory(array, directory, &wal_directory, &sure);
    KVRAID_RETURN_IF_ERROR(
        status.IsPathNotFound() ? Status::Busy(MessageOf(status)) : status);
  }

  const std::vector<std::string> names = catalog.names().Children(directory);
  for (const std::string& name : names) {
    if (IsOfTree(name) || IsCarriedWalName(name))
      KVRAID_RETURN_IF_ERROR(
          image->Add(array.volume(), catalog, ChildOf(directory, name), name));
  }
  std::vector<std::string> others;
  KVRAID_RETURN_IF_ERROR(
      FindTableDirectories(array.volume(), directory, &others));
  for (const std::string& other : others) {
    for (const std::string& name : catalog.names().Children(other)) {
      if (!IsTablePath(name)) continue;
      if (image->files_.contains(name))
        return Status::Incomplete("two of its directories have a " + name);
      KVRAID_RETURN_IF_ERROR(
          image->Add(array.volume(), catalog, ChildOf(other, name), name));
    }
  }
  bool has_wal = false;
  for (const std::string& name : catalog.names().Children(wal_directory)) {
    if (!IsWalName(name)) continue;
    KVRAID_RETURN_IF_ERROR(image->Add(array.volume(), catalog,
                                      ChildOf(wal_directory, name), name));
    has_wal = true;
  }
  // RocksDB always leaves a WAL, so a separate WAL directory with none is the
  // wrong one.
  if (!sure || (!has_wal && wal_directory != directory))
    return Status::Incomplete("its WALs cannot be found");
  std::string current;
  KVRAID_RETURN_IF_ERROR(image->ReadWhole(kCurrentName, &current));
  image->manifest_ = ManifestNamedBy(current);
  return Status::OK();
}

Status DirectoryImage::Add(Volume& volume, const Catalog& catalog,
                           const std::string& path, const std::string& name) {
  const InodeId inode = catalog.names().Find(path);
  std::unique_ptr<Volume::Handle> handle = volume.Open(inode);
  if (!handle) return Status::Busy(path, "has just been deleted");
  // A directory may have both a WAL and the start of it that a copy carries.
  // The image takes the longer.
  const std::optional<uint64_t> wal = WalNumberOf(name);
  Entry& entry = files_[wal ? WalName(*wal) : name];
  if (const uint64_t size = catalog.Find(inode)->size; size >= entry.size)
    entry = {std::make_shared<File>(std::move(handle)), size};
  return Status::OK();
}

void DirectoryImage::LimitManifest(const std::string& name, uint64_t size) {
  manifest_ = name;
  if (const auto found = files_.find(name); found != files_.end())
    found->second.size = size;
}

void DirectoryImage::LimitWals(const WalSizes& wals) {
  std::erase_if(files_, [&wals](const auto& file) {
    const std::optional<uint64_t> number = WalNumberOf(file.first);
    return number && wals.lower_bound(*number) == wals.end();
  });
  for (const auto& [number, size] : wals) {
    if (const auto found = files_.find(WalName(number)); found != files_.end())
      found->second.size = std::min(found->second.size, size);
  }
}

Status DirectoryImage::ReadWhole(std::string_view name,
                                 std::string* bytes) const {
  const auto found = files_.find(name);
  if (found == files_.end()) return ErrnoStatus(name, ENOENT);
  const auto& [file, size] = found->second;
  KVRAID_RETURN_IF_ERROR(WithContext(name, file->Read(0, size, bytes)));
  return bytes->size() == size ? Status::OK()
                               : Status::Busy(name, "has been truncated");
}

Status DirectoryImage::Read(
    const std::function<bool()>& go_on,
    const std::function<Status(rocksdb::Env&)>& use) const {
  const auto files = std::make_shared<ImageFileSystem>(*this, go_on);
  const Status status = use(*rocksdb::NewCompositeEnv(files));
  KVRAID_RETURN_IF_ERROR(files->failure());
  return status;
}

}  // namespace kvraid
