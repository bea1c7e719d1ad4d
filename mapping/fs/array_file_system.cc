#include "mapping/fs/array_file_system.h"

#include <rocksdb/file_system.h>

#include <cerrno>
#include <map>

#include "devices/base/fork_safe_global.h"
#include "mapping/compat/file_system_layer.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/fs/array_files.h"
#include "mapping/fs/array_logger.h"
#include "mapping/fs/replay_watch.h"
#include "mapping/mount/kept_values.h"

namespace kvraid {
namespace {

using rocksdb::FileOptions;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

// A lock on a LOCK file that is on an array.
struct ArrayLock : rocksdb::FileLock {
  // Every ArrayLock in the process. RocksDB may be built without RTTI, so this
  // is how they are told from the host's locks.
  using All = ForkSafeGlobal<std::map<const FileLock*, ArrayLock*>>;

  explicit ArrayLock(ResolvedPath locked) : resolved(std::move(locked)) {
    All()->emplace(this, this);
  }

  // Takes ownership of `any`. Returns null if it is one of the host's locks.
  static std::unique_ptr<ArrayLock> Take(const FileLock* any) {
    const auto found = All()->extract(any);
    return std::unique_ptr<ArrayLock>(found ? found.mapped() : nullptr);
  }

  const ResolvedPath resolved;
};

// If `new_file` is a WAL, ends this thread's ReplayWatch and returns its first
// failure.
//
// An open for writing begins by locking the database, which starts the watch.
// After recovery it makes a new WAL, and only then records in the MANIFEST that
// the old ones are obsolete. So this is where a recovery that has missed data
// is stopped.
IOStatus CheckReplayBefore(const std::string& new_file) {
  return ToIo(new_file.ends_with(".log") ? ReplayWatch::End() : Status::OK());
}

// Makes the parent directory on the array, if so far only the host has it.
Status AdoptParent(const ResolvedPath& resolved) {
  return resolved.mount->mirror().Adopt(std::string(ParentOf(resolved.path)));
}

// Updates the host's placeholders after a file was added or deleted, if need
// be. A directory's placeholder shows whether it has a CURRENT file.
Status AfterChangeTo(const ResolvedPath& resolved) {
  return NameOf(resolved.path) == kCurrentName
             ? resolved.mount->mirror().FollowAll()
             : Status::OK();
}

Status MakeDirectory(const ResolvedPath& resolved) {
  if (!resolved.Exists())
    KVRAID_RETURN_IF_ERROR(resolved.mount->mirror().CheckName(resolved.path));
  KVRAID_RETURN_IF_ERROR(resolved.mount->volume().MakeDirectory(resolved.path));
  return resolved.mount->mirror().Follow(resolved.path);
}

Status Rename(const ResolvedPath& from, const ResolvedPath& to) {
  if (from.mount != to.mount) return ErrnoStatus(from.path, EXDEV);
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(from.Stat(&info));
  KVRAID_RETURN_IF_ERROR(AdoptParent(to));
  if (info.kind == InodeKind::kDirectory) {
    KVRAID_RETURN_IF_ERROR(to.mount->mirror().CheckName(to.path));
    return from.mount->mirror().RenameDirectory(from.path, to.path,
                                                /*unless_in_use=*/false);
  }
  const bool replaces = to.Exists();
  KVRAID_RETURN_IF_ERROR(from.mount->volume().Rename(from.path, to.path));
  return replaces ? Status::OK() : AfterChangeTo(to);
}

class ArrayFileSystem : public FileSystemLayer {
 public:
  ArrayFileSystem(MountTable& mounts, const std::shared_ptr<FileSystem>& host)
      : FileSystemLayer(host, kArrayFileSystemName), mounts_(mounts) {}

  IOStatus NewSequentialFile(const std::string& path,
                             const FileOptions& options,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             IODebugContext* debug) override {
    return Route(
        path,
        [&] { return target()->NewSequentialFile(path, options, file, debug); },
        [&](const ResolvedPath& resolved) {
          return OpenSequentialFile(resolved, file);
        });
  }

  IOStatus NewRandomAccessFile(
      const std::string& path, const FileOptions& options,
      std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
      IODebugContext* debug) override {
    return Route(
        path,
        [&] {
          return target()->NewRandomAccessFile(path, options, file, debug);
        },
        [&](const ResolvedPath& resolved) {
          return OpenRandomAccessFile(resolved, options, file);
        });
  }

  IOStatus NewWritableFile(const std::string& path, const FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    KVRAID_RETURN_IF_ERROR(CheckReplayBefore(path));
    return Route(
        path,
        [&] { return target()->NewWritableFile(path, options, file, debug); },
        [&](const ResolvedPath& resolved) {
          KVRAID_RETURN_IF_ERROR(AdoptParent(resolved));
          return OpenWritableFile(resolved, options, /*keep=*/false, file);
        });
  }

  IOStatus ReopenWritableFile(const std::string& path,
                              const FileOptions& options,
                              std::unique_ptr<rocksdb::FSWritableFile>* file,
                              IODebugContext* debug) override {
    return Route(
        path,
        [&] {
          return target()->ReopenWritableFile(path, options, file, debug);
        },
        [&](const ResolvedPath& resolved) {
          KVRAID_RETURN_IF_ERROR(AdoptParent(resolved));
          return OpenWritableFile(resolved, options, /*keep=*/true, file);
        });
  }

  IOStatus ReuseWritableFile(const std::string& path,
                             const std::string& old_path,
                             const FileOptions& options,
                             std::unique_ptr<rocksdb::FSWritableFile>* file,
                             IODebugContext* debug) override {
    return Route(
        path,
        [&] {
          return target()->ReuseWritableFile(path, old_path, options, file,
                                             debug);
        },
        [&](const ResolvedPath&) {
          // NOLINTNEXTLINE(bugprone-parent-virtual-call): the generic way.
          return FileSystem::ReuseWritableFile(path, old_path, options, file,
                                               debug);
        });
  }

  IOStatus NewRandomRWFile(const std::string& path, const FileOptions& options,
                           std::unique_ptr<rocksdb::FSRandomRWFile>* file,
                           IODebugContext* debug) override {
    return Route(
        path,
        [&] { return target()->NewRandomRWFile(path, options, file, debug); },
        NotInPlace);
  }

  IOStatus NewMemoryMappedFileBuffer(
      const std::string& path,
      std::unique_ptr<rocksdb::MemoryMappedFileBuffer>* buffer) override {
    return Route(
        path, [&] { return target()->NewMemoryMappedFileBuffer(path, buffer); },
        NotInPlace);
  }

  IOStatus NewDirectory(const std::string& path, const IOOptions& options,
                        std::unique_ptr<rocksdb::FSDirectory>* directory,
                        IODebugContext* debug) override {
    return Route(
        path,
        [&] { return target()->NewDirectory(path, options, directory, debug); },
        [&](const ResolvedPath& resolved) {
          return OpenDirectory(resolved, directory);
        });
  }

  IOStatus NewLogger(const std::string& path, const IOOptions& options,
                     std::shared_ptr<rocksdb::Logger>* logger,
                     IODebugContext* debug) override {
    return Route(
        path, [&] { return target()->NewLogger(path, options, logger, debug); },
        [&](const ResolvedPath& resolved) {
          KVRAID_RETURN_IF_ERROR(AdoptParent(resolved));
          return OpenLogger(resolved, logger);
        });
  }

  IOStatus FileExists(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    IOStatus status = Route(
        path, [&] { return target()->FileExists(path, options, debug); },
        [](const ResolvedPath& resolved) {
          return resolved.Exists() ? Status::OK() : Status::NotFound();
        });
    // RocksDB asserts that there are no other answers.
    if (status.ok() || status.IsNotFound() || status.IsIOError()) return status;
    return IOStatus::IOError(MessageOf(status));
  }

  IOStatus GetChildren(const std::string& path, const IOOptions& options,
                       std::vector<std::string>* names,
                       IODebugContext* debug) override {
    return Route(
        path,
        [&] { return target()->GetChildren(path, options, names, debug); },
        [&](const ResolvedPath& resolved) {
          names->clear();
          const Status status =
              resolved.mount->volume().List(resolved.path, names);
          if (resolved.path.empty()) std::erase(*names, kHiddenDirectory);
          return status.ok() ? status : Status::NotFound();
        });
  }

  IOStatus GetChildrenFileAttributes(
      const std::string& path, const IOOptions& options,
      std::vector<rocksdb::FileAttributes>* children,
      IODebugContext* debug) override {
    return Route(
        path,
        [&] {
          return target()->GetChildrenFileAttributes(path, options, children,
                                                     debug);
        },
        [&](const ResolvedPath&) {
          // NOLINTNEXTLINE(bugprone-parent-virtual-call): the generic way.
          return FileSystem::GetChildrenFileAttributes(path, options, children,
                                                       debug);
        });
  }

  IOStatus DeleteFile(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    return Route(
        path, [&] { return target()->DeleteFile(path, options, debug); },
        [](const ResolvedPath& resolved) {
          KVRAID_RETURN_IF_ERROR(
              RemoveKeepingValues(*resolved.mount, resolved.path));
          return AfterChangeTo(resolved);
        });
  }

  IOStatus Truncate(const std::string& path, size_t size,
                    const IOOptions& options, IODebugContext* debug) override {
    return Route(
        path, [&] { return target()->Truncate(path, size, options, debug); },
        [&](const ResolvedPath& resolved) -> Status {
          PathInfo info;
          std::unique_ptr<rocksdb::FSWritableFile> file;
          KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
          KVRAID_RETURN_IF_ERROR(
              OpenWritableFile(resolved, {}, /*keep=*/true, &file));
          return file->Truncate(size, options, debug);
        });
  }

#if KVRAID_ROCKSDB_SINCE(11, 8)
  IOStatus SyncFile(const std::string& path, const FileOptions& file_options,
                    const IOOptions& options, bool use_fsync,
                    IODebugContext* debug) override {
    return Route(
        path,
        [&] {
          return target()->SyncFile(path, file_options, options, use_fsync,
                                    debug);
        },
        [](const ResolvedPath& resolved) {
          PathInfo info;
          KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
          return resolved.mount->array().committer().Sync();
        });
  }
#endif

  IOStatus CreateDir(const std::string& path, const IOOptions& options,
                     IODebugContext* debug) override {
    return Route(
        path, [&] { return target()->CreateDir(path, options, debug); },
        [](const ResolvedPath& resolved) {
          return resolved.Exists() ? ErrnoStatus(resolved.path, EEXIST)
                                   : MakeDirectory(resolved);
        });
  }

  IOStatus CreateDirIfMissing(const std::string& path, const IOOptions& options,
                              IODebugContext* debug) override {
    return Route(
        path,
        [&] { return target()->CreateDirIfMissing(path, options, debug); },
        MakeDirectory);
  }

  IOStatus DeleteDir(const std::string& path, const IOOptions& options,
                     IODebugContext* debug) override {
    return Route(
        path, [&] { return target()->DeleteDir(path, options, debug); },
        [](const ResolvedPath& resolved) {
          return resolved.mount->mirror().RemoveDirectory(resolved.path);
        });
  }

  IOStatus GetFileSize(const std::string& path, const IOOptions& options,
                       uint64_t* size, IODebugContext* debug) override {
    return Route(
        path, [&] { return target()->GetFileSize(path, options, size, debug); },
        [&](const ResolvedPath& resolved) {
          return ReadableSize(resolved, size);
        });
  }

  IOStatus GetFileModificationTime(const std::string& path,
                                   const IOOptions& options, uint64_t* time,
                                   IODebugContext* debug) override {
    return RouteStat(
        path,
        [&] {
          return target()->GetFileModificationTime(path, options, time, debug);
        },
        [&](const PathInfo& info) { *time = info.modified; });
  }

  IOStatus NumFileLinks(const std::string& path, const IOOptions& options,
                        uint64_t* count, IODebugContext* debug) override {
    return RouteStat(
        path,
        [&] { return target()->NumFileLinks(path, options, count, debug); },
        [&](const PathInfo& info) { *count = info.links; });
  }

  IOStatus IsDirectory(const std::string& path, const IOOptions& options,
                       bool* is_directory, IODebugContext* debug) override {
    return RouteStat(
        path,
        [&] {
          return target()->IsDirectory(path, options, is_directory, debug);
        },
        [&](const PathInfo& info) {
          if (is_directory != nullptr) {
            *is_directory = info.kind == InodeKind::kDirectory;
          }
        });
  }

  IOStatus GetFreeSpace(const std::string& path, const IOOptions& options,
                        uint64_t* bytes, IODebugContext* debug) override {
    return Route(
        path,
        [&] { return target()->GetFreeSpace(path, options, bytes, debug); },
        [&](const ResolvedPath& resolved) {
          *bytes = std::max<int64_t>(
              0, resolved.mount->array().Room(SpacePriority::kFlush));
          return Status::OK();
        });
  }

  IOStatus RenameFile(const std::string& from, const std::string& to,
                      const IOOptions& options,
                      IODebugContext* debug) override {
    return RoutePair(
        from, to,
        [&] { return target()->RenameFile(from, to, options, debug); }, Rename);
  }

  IOStatus LinkFile(const std::string& from, const std::string& to,
                    const IOOptions& options, IODebugContext* debug) override {
    return RoutePair(
        from, to, [&] { return target()->LinkFile(from, to, options, debug); },
        [](const ResolvedPath& source, const ResolvedPath& destination) {
          if (source.mount != destination.mount) {
            return Status::NotSupported("a link cannot lead out of an array");
          }
          KVRAID_RETURN_IF_ERROR(AdoptParent(destination));
          return source.mount->volume().Link(source.path, destination.path);
        });
  }

  IOStatus AreFilesSame(const std::string& first, const std::string& second,
                        const IOOptions& options, bool* same,
                        IODebugContext* debug) override {
    return RoutePair(
        first, second,
        [&] {
          return target()->AreFilesSame(first, second, options, same, debug);
        },
        [&](const ResolvedPath& one, const ResolvedPath& other) {
          *same = false;
          if (one.mount != other.mount) return Status::OK();
          PathInfo infos[2];
          KVRAID_RETURN_IF_ERROR(one.Stat(&infos[0]));
          KVRAID_RETURN_IF_ERROR(other.Stat(&infos[1]));
          *same = infos[0].inode == infos[1].inode;
          return Status::OK();
        });
  }

  IOStatus LockFile(const std::string& path, const IOOptions& options,
                    rocksdb::FileLock** lock, IODebugContext* debug) override {
    IOStatus status = Route(
        path, [&] { return target()->LockFile(path, options, lock, debug); },
        [&](const ResolvedPath& resolved) {
          *lock = nullptr;
          std::unique_ptr<Volume::Handle> file;
          if (Volume& volume = resolved.mount->volume();
              !volume.Open(resolved.path, &file).ok()) {
            KVRAID_RETURN_IF_ERROR(
                volume.Create(resolved.path, InodeKind::kFile, &file));
          }
          if (!resolved.mount->TryLock(resolved.path)) {
            return Status::IOError("lock hold by current process", path);
          }
          *lock = new ArrayLock(resolved);
          return Status::OK();
        });
    if (status.ok() && NameOf(path) == kLockName) ReplayWatch::Begin();
    return status;
  }

  // RocksDB unlocks a database as it closes it, and closing must make every
  // write durable. So this also syncs the array.
  IOStatus UnlockFile(rocksdb::FileLock* lock, const IOOptions& options,
                      IODebugContext* debug) override {
    ReplayWatch::End().PermitUncheckedError();
    const std::unique_ptr<ArrayLock> ours = ArrayLock::Take(lock);
    if (!ours) return target()->UnlockFile(lock, options, debug);
    Mount& mount = *ours->resolved.mount;
    KVRAID_RETURN_IF_ERROR(ToIo(mount.owner().Check()));
    mount.Unlock(ours->resolved.path);
    mounts_.StopLingering(mount);
    return ToIo(mount.array().committer().Sync());
  }

 private:
  static Status NotInPlace(const ResolvedPath& resolved) {
    return Status::NotSupported(resolved.path,
                                "nothing on an array changes in place");
  }

  Status Resolve(const std::string& path, ResolvedPath* resolved) {
    Status status = mounts_.Resolve(path, resolved);
    // If nothing else has the array open, keep it open for the calls that
    // follow.
    if (resolved->mount.use_count() == 1) mounts_.Linger(resolved->mount);
    return status.IsBusy() ? Status::IOError(MessageOf(status)) : status;
  }

  // Calls `on_array` with the resolved path if `path` is on an array, and
  // `on_host` otherwise.
  template <typename OnHost, typename OnArray>
  IOStatus Route(const std::string& path, OnHost on_host, OnArray on_array) {
    ResolvedPath resolved;
    KVRAID_RETURN_IF_ERROR(ToIo(Resolve(path, &resolved)));
    return resolved.on_array() ? ToIo(ExplainAbsence(path, on_array(resolved)))
                               : on_host();
  }

  // Works like Route(), but for a path on an array calls `on_info` with its
  // PathInfo.
  template <typename OnHost, typename OnInfo>
  IOStatus RouteStat(const std::string& path, OnHost on_host, OnInfo on_info) {
    return Route(path, on_host, [&](const ResolvedPath& resolved) {
      PathInfo info;
      KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
      on_info(info);
      return Status::OK();
    });
  }

  // Works like Route(), for two paths. `on_array` is called if either is on an
  // array.
  template <typename OnHost, typename OnArray>
  IOStatus RoutePair(const std::string& first, const std::string& second,
                     OnHost on_host, OnArray on_array) {
    ResolvedPath one;
    ResolvedPath other;
    KVRAID_RETURN_IF_ERROR(ToIo(Resolve(first, &one)));
    KVRAID_RETURN_IF_ERROR(ToIo(Resolve(second, &other)));
    return one.on_array() || other.on_array() ? ToIo(on_array(one, other))
                                              : on_host();
  }

  MountTable& mounts_;
};

}  // namespace

Status ExplainAbsence(const std::string& path, Status status) {
  if (!status.IsPathNotFound() || !ExistsOnHost(path) ||
      IsPlaceholderFile(std::string(ParentOf(path)), NameOf(path)))
    return status;
  return Status::PathNotFound(
      path, "is on the host, where the KVRAID array hides it; see `kvraid cp`");
}

std::shared_ptr<rocksdb::FileSystem> NewArrayFileSystem(
    MountTable& mounts, const std::shared_ptr<rocksdb::FileSystem>& host) {
  return std::make_shared<ArrayFileSystem>(mounts, host);
}

}  // namespace kvraid
