#include "plugin/env/follower.h"

#include <rocksdb/file_system.h>

#include <vector>

#include "mapping/compat/file_system_layer.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/packed_env.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

using rocksdb::FileOptions;
using rocksdb::FileSystem;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

// An open table file, which is read from the latest directory snapshot that has
// it. Thread-safe.
class Table {
 public:
  struct Opened {
    std::shared_ptr<FileSystem> snapshot;
    std::unique_ptr<rocksdb::FSRandomAccessFile> file;
  };

  Table(std::string path, const FileOptions& options)
      : path_(std::move(path)), options_(options) {}

  IOStatus MoveTo(const std::shared_ptr<FileSystem>& snapshot) {
    auto opened = std::make_shared<Opened>(Opened{snapshot});
    KVRAID_RETURN_IF_ERROR(
        snapshot->NewRandomAccessFile(path_, options_, &opened->file, nullptr));
    MutexLock lock(mutex_);
    opened_.swap(opened);
    return IOStatus::OK();
  }
  std::shared_ptr<Opened> opened() const {
    MutexLock lock(mutex_);
    return opened_;
  }

 private:
  const std::string path_;
  const FileOptions options_;
  mutable Mutex mutex_;
  std::shared_ptr<Opened> opened_ GUARDED_BY(mutex_);
};

class TableFile : public rocksdb::FSRandomAccessFile {
 public:
  explicit TableFile(std::shared_ptr<Table> table) : table_(std::move(table)) {}

  IOStatus Read(uint64_t offset, size_t size, const IOOptions& options,
                Slice* result, char* scratch,
                IODebugContext* debug) const override {
    return table_->opened()->file->Read(offset, size, options, result, scratch,
                                        debug);
  }

 private:
  const std::shared_ptr<Table> table_;
};

}  // namespace

// Holds the latest snapshot, reads values through it, and moves the open tables
// to each new one.
class Follower::Latest : public RemoteStore {
 public:
  GuestSnapshot Get() const {
    MutexLock lock(mutex_);
    return snapshot_;
  }

  void Set(const GuestSnapshot& snapshot) {
    std::vector<std::weak_ptr<Table>> tables;
    {
      MutexLock lock(mutex_);
      snapshot_ = snapshot;
      std::erase_if(tables_, std::mem_fn(&std::weak_ptr<Table>::expired));
      tables = tables_;
    }
    // A table that the new snapshot lacks keeps its older snapshot, until
    // RocksDB closes the table.
    for (const std::weak_ptr<Table>& weak : tables) {
      if (const std::shared_ptr<Table> table = weak.lock())
        table->MoveTo(snapshot.files).PermitUncheckedError();
    }
  }

  void Add(const std::shared_ptr<Table>& table) {
    MutexLock lock(mutex_);
    tables_.push_back(table);
  }

  void Read(std::span<RecordRead> reads) override { Get().store->Read(reads); }
  std::map<std::string, uint64_t> Properties() override {
    return Get().store->Properties();
  }

 private:
  mutable Mutex mutex_;
  GuestSnapshot snapshot_ GUARDED_BY(mutex_);
  std::vector<std::weak_ptr<Table>> tables_ GUARDED_BY(mutex_);
};

// Sends each call on a path that is on an array to the latest snapshot.
class Follower::Files : public FileSystemLayer {
 public:
  Files(const std::shared_ptr<FileSystem>& files,
        std::shared_ptr<Latest> latest)
      : FileSystemLayer(files, "kvraid-follower"), latest_(std::move(latest)) {}

  IOStatus NewSequentialFile(const std::string& path,
                             const FileOptions& options,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             IODebugContext* debug) override {
    KVRAID_RETURN_IF_ERROR(
        For(path)->NewSequentialFile(path, options, file, debug));
    if (!IsOwn(path)) *file = std::make_unique<Log>(*this, path, options);
    return IOStatus::OK();
  }
  IOStatus NewRandomAccessFile(
      const std::string& path, const FileOptions& options,
      std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
      IODebugContext* /*debug*/) override {
    const auto table = std::make_shared<Table>(path, options);
    KVRAID_RETURN_IF_ERROR(table->MoveTo(For(path)));
    if (!IsOwn(path)) latest_->Add(table);
    *file = std::make_unique<TableFile>(table);
    return IOStatus::OK();
  }
  IOStatus FileExists(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    return For(path)->FileExists(path, options, debug);
  }
  IOStatus GetFileSize(const std::string& path, const IOOptions& options,
                       uint64_t* size, IODebugContext* debug) override {
    return For(path)->GetFileSize(path, options, size, debug);
  }
  IOStatus GetFileModificationTime(const std::string& path,
                                   const IOOptions& options, uint64_t* time,
                                   IODebugContext* debug) override {
    return For(path)->GetFileModificationTime(path, options, time, debug);
  }
  IOStatus GetChildren(const std::string& path, const IOOptions& options,
                       std::vector<std::string>* names,
                       IODebugContext* debug) override {
    return For(path)->GetChildren(path, options, names, debug);
  }
  IOStatus CreateDirIfMissing(const std::string& path, const IOOptions& options,
                              IODebugContext* debug) override {
    return For(path)->CreateDirIfMissing(path, options, debug);
  }
  IOStatus DeleteFile(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    return For(path)->DeleteFile(path, options, debug);
  }

 private:
  // A WAL or a MANIFEST. Each read goes on from the same offset in the latest
  // snapshot, and finds the end of the file if that snapshot lacks it. It keeps
  // no snapshot alive.
  class Log : public rocksdb::FSSequentialFile {
   public:
    Log(const Files& files, std::string path, const FileOptions& options)
        : latest_(files.latest_), path_(std::move(path)), options_(options) {}

    IOStatus Read(size_t size, const IOOptions& options, Slice* result,
                  char* scratch, IODebugContext* debug) override {
      *result = {};
      const std::shared_ptr<FileSystem> snapshot = latest_->Get().files;
      if (opened_in_.lock() != snapshot) {
        const IOStatus found = snapshot->FileExists(path_, options, debug);
        if (!found.ok()) return found.IsNotFound() ? IOStatus::OK() : found;
        KVRAID_RETURN_IF_ERROR(
            snapshot->NewSequentialFile(path_, options_, &file_, debug));
        KVRAID_RETURN_IF_ERROR(file_->Skip(offset_));
        opened_in_ = snapshot;
      }
      KVRAID_RETURN_IF_ERROR(
          file_->Read(size, options, result, scratch, debug));
      offset_ += result->size();
      return IOStatus::OK();
    }
    IOStatus Skip(uint64_t size) override {
      offset_ += size;
      opened_in_.reset();
      return IOStatus::OK();
    }

   private:
    const std::shared_ptr<Latest> latest_;
    const std::string path_;
    const FileOptions options_;
    std::weak_ptr<FileSystem> opened_in_;
    std::unique_ptr<FSSequentialFile> file_;
    uint64_t offset_ = 0;
  };

  // Whether `path` belongs to the secondary instance itself, which writes its
  // files only off the arrays.
  static bool IsOwn(const std::string& path) {
    return Mounts().RootOf(path).empty();
  }
  std::shared_ptr<FileSystem> For(const std::string& path) const {
    return IsOwn(path) ? target_ : latest_->Get().files;
  }

  const std::shared_ptr<Latest> latest_;
};

Status Follower::Open(const rocksdb::DBOptions& options,
                      const std::string& name,
                      std::shared_ptr<Follower>* opened) {
  const std::shared_ptr<Follower> follower(new Follower(options, name));
  follower->latest_ = std::make_shared<Latest>();
  KVRAID_RETURN_IF_ERROR(follower->Advance());
  follower->OnCaughtUp();
  KVRAID_RETURN_IF_ERROR(NewEnvWith(
      options.env,
      std::make_unique<Files>(options.env->GetFileSystem(), follower->latest_),
      &follower->env_));
  *opened = follower;
  return Status::OK();
}

std::shared_ptr<RemoteStore> Follower::store() const {
  return latest_->Get().store ? latest_ : nullptr;
}

std::shared_ptr<void> Follower::remote_pin() const {
  return latest_->Get().files;
}

Status Follower::Advance() {
  GuestSnapshot next;
  KVRAID_RETURN_IF_ERROR(TakeGuestSnapshot(options_, name_, &next));
  if (const GuestSnapshot last = latest_->Get();
      last.files && last.store_id != next.store_id)
    return Status::IOError(
        name_ + " has been replaced since the secondary instance opened it",
        "open that again");
  latest_->Set(next);
  return Status::OK();
}

}  // namespace kvraid
