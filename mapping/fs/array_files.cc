#include "mapping/fs/array_files.h"

#include <algorithm>
#include <optional>

#include "kvraid/store/file.h"
#include "mapping/directory/database_directory.h"
#include "mapping/fs/buffered_file.h"
#include "mapping/fs/file_admission.h"
#include "mapping/fs/page_cache.h"

namespace kvraid {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

constexpr size_t kSequentialReadSize = 1 << 20;

class SequentialFile : public BufferedSequentialFile {
 public:
  SequentialFile(ResolvedPath resolved, std::unique_ptr<Volume::Handle> handle)
      : resolved_(std::move(resolved)), file_(std::move(handle)) {}

 protected:
  Status Refill(std::string* buffer) override {
    KVRAID_RETURN_IF_ERROR(WithContext(
        resolved_.path, file_.Read(offset_, kSequentialReadSize, buffer)));
    offset_ += buffer->size();
    return Status::OK();
  }

 private:
  const ResolvedPath resolved_;
  const File file_;
  uint64_t offset_ = 0;
};

// Reads an inode that refers to a store, as a value file.
class ValuesAsFile : public BufferedSequentialFile {
 public:
  ValuesAsFile(ResolvedPath resolved, ListingReader reader)
      : resolved_(std::move(resolved)), reader_(std::move(reader)) {}

 protected:
  Status Refill(std::string* buffer) override {
    return WithContext(resolved_.path, reader_.Next(buffer));
  }

 private:
  const ResolvedPath resolved_;
  ListingReader reader_;
};

class RandomAccessFile : public rocksdb::FSRandomAccessFile {
 public:
  RandomAccessFile(ResolvedPath resolved,
                   std::unique_ptr<Volume::Handle> handle,
                   rocksdb::Cache* cache)
      : resolved_(std::move(resolved)), file_(std::move(handle)) {
    if (cache != nullptr) pages_.emplace(*cache, file_);
  }

  IOStatus Read(uint64_t offset, size_t n, const IOOptions& /*options*/,
                Slice* result, char* scratch,
                IODebugContext* /*debug*/) const override {
    // With no buffer, the caller takes the file to be memory-mapped, and
    // expects the bytes to last as long as the file is open.
    if (scratch == nullptr) {
      MutexLock lock(mutex_);
      scratch = mapped_.emplace_back(n).data();
    }
    File::Range range{offset, {scratch, n}};
    const Status status = ReadRanges({&range, 1});
    *result = {scratch, status.ok() ? range.bytes.size() : 0};
    return ToIo(status);
  }

  IOStatus MultiRead(rocksdb::FSReadRequest* requests, size_t count,
                     const IOOptions& options, IODebugContext* debug) override {
    std::vector<File::Range> ranges(count);
    for (size_t i = 0; i < count; ++i) {
      ranges[i] = {requests[i].offset, {requests[i].scratch, requests[i].len}};
    }
    // After a failure, read them one at a time to find out which requests fail.
    if (!ReadRanges(ranges).ok()) {
      return FSRandomAccessFile::MultiRead(requests, count, options, debug);
    }
    for (size_t i = 0; i < count; ++i) {
      requests[i].result = {requests[i].scratch, ranges[i].bytes.size()};
      requests[i].status = IOStatus::OK();
    }
    return IOStatus::OK();
  }

  // Reads into the file cache. Without that cache it returns NotSupported, and
  // RocksDB then reads ahead into a buffer of its own.
  IOStatus Prefetch(uint64_t offset, size_t n, const IOOptions& /*options*/,
                    IODebugContext* /*debug*/) override {
    constexpr size_t kMostAtOnce = 8 << 20;
    if (!pages_) return IOStatus::NotSupported();
    const Buffer unused(std::min(n, kMostAtOnce));
    File::Range range{offset, {unused.data(), unused.size()}};
    return ToIo(ReadRanges({&range, 1}));
  }

 private:
  Status ReadRanges(std::span<File::Range> ranges) const {
    KVRAID_RETURN_IF_ERROR(resolved_.mount->owner().Check());
    return WithContext(resolved_.path,
                       pages_ ? pages_->Read(ranges) : file_.Read(ranges));
  }

  const ResolvedPath resolved_;
  const File file_;
  std::optional<PageCache> pages_;
  mutable Mutex mutex_;
  // The results of the reads that were given no buffer.
  mutable std::vector<Buffer> mapped_ GUARDED_BY(mutex_);
};

// Append() already does what Flush() promises: the bytes survive the death of
// the process. A new table's pages also go into the file cache as they are
// written.
class WritableFile : public rocksdb::FSWritableFile {
 public:
  WritableFile(ResolvedPath resolved, std::unique_ptr<Volume::Handle> handle,
               const rocksdb::FileOptions& options)
      : FSWritableFile(options),
        resolved_(std::move(resolved)),
        is_table_(IsTablePath(resolved_.path)),
        admission_(resolved_, options),
        file_(std::in_place, std::move(handle)),
        size_(file_->size()) {
    rocksdb::Cache* cache = resolved_.mount->file_cache();
    if (is_table_ && size_ == 0 && !options.use_direct_writes &&
        !options.use_direct_reads && cache != nullptr)
      pages_.emplace(*cache, *file_);
  }

  ~WritableFile() override { Finish().PermitUncheckedError(); }

  using FSWritableFile::Append;
  IOStatus Append(const Slice& data, const IOOptions& /*options*/,
                  IODebugContext* /*debug*/) override {
    if (!file_) return IOStatus::IOError(resolved_.path, "is closed");
    std::string_view bytes = data.ToStringView();
    if (const Status status =
            admission_.Append(*file_, size_, io_priority_, bytes);
        !status.ok()) {
      size_ = file_->size();
      pages_.reset();
      return ToIo(WithContext(resolved_.path, status));
    }
    while (pages_ && !bytes.empty()) {
      const auto part = bytes.substr(0, PageCache::kPageSize - page_.size());
      bytes.remove_prefix(part.size());
      size_ += part.size();
      if (page_.append(part).size() < PageCache::kPageSize) break;
      pages_->Keep(size_ - page_.size(), page_);
      page_.clear();
    }
    size_ += bytes.size();
    return IOStatus::OK();
  }

  IOStatus Truncate(uint64_t size, const IOOptions& /*options*/,
                    IODebugContext* /*debug*/) override {
    if (!file_) return IOStatus::IOError(resolved_.path, "is closed");
    pages_.reset();
    const Status status = file_->Truncate(size);
    size_ = file_->size();
    return ToIo(status);
  }

  IOStatus Close(const IOOptions& /*options*/,
                 IODebugContext* /*debug*/) override {
    return ToIo(Finish());
  }

  IOStatus Flush(const IOOptions& /*options*/,
                 IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }

  IOStatus Sync(const IOOptions& /*options*/,
                IODebugContext* /*debug*/) override {
    // RocksDB syncs a table when it is complete, so its last group can be
    // sealed, which keeps those bytes out of the journal.
    if (is_table_ && file_) KVRAID_RETURN_IF_ERROR(ToIo(file_->Finish()));
    return ToIo(resolved_.mount->array().committer().Sync());
  }

  IOStatus RangeSync(uint64_t /*offset*/, uint64_t /*bytes*/,
                     const IOOptions& /*options*/,
                     IODebugContext* /*debug*/) override {
    return IOStatus::OK();  // Full groups are written as they fill.
  }

  bool IsSyncThreadSafe() const override { return true; }

  uint64_t GetFileSize(const IOOptions& /*options*/,
                       IODebugContext* /*debug*/) override {
    return size_;
  }

 private:
  Status Finish() {
    if (!file_) return Status::OK();
    KVRAID_RETURN_IF_ERROR(resolved_.mount->owner().Check());
    if (pages_ && !page_.empty()) pages_->Keep(size_ - page_.size(), page_);
    pages_.reset();
    Status status = file_->Finish();
    file_.reset();
    return status;
  }

  const ResolvedPath resolved_;
  const bool is_table_;
  FileAdmission admission_;
  // Empty once the file is closed.
  std::optional<File> file_;
  uint64_t size_;
  std::optional<PageCache> pages_;
  std::string page_;  // The bytes after the last whole page.
};

class Directory : public rocksdb::FSDirectory {
 public:
  explicit Directory(std::shared_ptr<Mount> mount) : mount_(std::move(mount)) {}

  IOStatus Fsync(const IOOptions& /*options*/,
                 IODebugContext* /*debug*/) override {
    return ToIo(mount_->array().committer().Sync());
  }
  IOStatus Close(const IOOptions& /*options*/,
                 IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }

 private:
  const std::shared_ptr<Mount> mount_;
};

Status OpenInode(const ResolvedPath& resolved, InodeKind* kind,
                 std::unique_ptr<Volume::Handle>* handle) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
  *kind = info.kind;
  return resolved.mount->volume().Open(resolved.path, handle);
}

Status NotAFile(const ResolvedPath& resolved) {
  return Status::NotSupported(
      resolved.path, "holds a database's values, and can only be copied");
}

}  // namespace

Status OpenSequentialFile(const ResolvedPath& resolved,
                          std::unique_ptr<rocksdb::FSSequentialFile>* file) {
  InodeKind kind{};
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(OpenInode(resolved, &kind, &handle));
  if (kind != InodeKind::kFile) {
    resolved.mount->OnReading(resolved.path);
    std::shared_ptr<const ValueListing> listing;
    std::unique_ptr<ValueStore> store;
    KVRAID_RETURN_IF_ERROR(
        resolved.mount->listings().Find(resolved.path, &listing));
    KVRAID_RETURN_IF_ERROR(
        OpenStoreOf(resolved.mount->volume(), resolved.path, &store));
    *file = std::make_unique<ValuesAsFile>(
        resolved, ListingReader(std::move(listing), std::move(store), {}));
  } else {
    *file = std::make_unique<SequentialFile>(resolved, std::move(handle));
  }
  return Status::OK();
}

Status OpenRandomAccessFile(
    const ResolvedPath& resolved, const rocksdb::FileOptions& options,
    std::unique_ptr<rocksdb::FSRandomAccessFile>* file) {
  InodeKind kind{};
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(OpenInode(resolved, &kind, &handle));
  if (kind != InodeKind::kFile) return NotAFile(resolved);
  *file = std::make_unique<RandomAccessFile>(
      resolved, std::move(handle),
      options.use_direct_reads ? nullptr : resolved.mount->file_cache());
  return Status::OK();
}

Status OpenWritableFile(const ResolvedPath& resolved,
                        const rocksdb::FileOptions& options, bool keep,
                        std::unique_ptr<rocksdb::FSWritableFile>* file) {
  InodeKind kind = InodeKind::kFile;
  std::unique_ptr<Volume::Handle> handle;
  if (!keep || !OpenInode(resolved, &kind, &handle).ok()) {
    KVRAID_RETURN_IF_ERROR(resolved.mount->volume().Create(
        resolved.path, InodeKind::kFile, &handle));
  }
  if (kind != InodeKind::kFile) return NotAFile(resolved);
  *file = std::make_unique<WritableFile>(resolved, std::move(handle), options);
  return Status::OK();
}

Status OpenDirectory(const ResolvedPath& resolved,
                     std::unique_ptr<rocksdb::FSDirectory>* directory) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
  *directory = std::make_unique<Directory>(resolved.mount);
  return Status::OK();
}

Status ReadableSize(const ResolvedPath& resolved, uint64_t* size) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
  *size = info.size;
  if (info.store == kNoInode) return Status::OK();
  std::shared_ptr<const ValueListing> listing;
  KVRAID_RETURN_IF_ERROR(
      resolved.mount->listings().Find(resolved.path, &listing));
  *size = listing->file_size;
  return Status::OK();
}

}  // namespace kvraid
