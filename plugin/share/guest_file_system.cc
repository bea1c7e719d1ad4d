#include "plugin/share/guest_file_system.h"

#include <rocksdb/file_system.h>

#include <cerrno>
#include <list>
#include <nlohmann/json.hpp>

#include "devices/base/per_process.h"
#include "mapping/compat/file_system_layer.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/fs/array_file_system.h"
#include "mapping/fs/array_files.h"
#include "mapping/fs/buffered_file.h"
#include "plugin/share/guest.h"

namespace kvraid {
namespace {

using rocksdb::FileOptions;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

// The pairs of directories that AlsoLookIn() has registered.
struct Detours {
  Mutex mutex;
  // Each pair is a database's directory, and then its snapshot's.
  std::list<std::pair<std::string, std::string>> directories GUARDED_BY(mutex);
};

// A path on an array that another process may hold.
struct GuestPath {
  Status Ask(const char* operation, Message request, Message* answer) const {
    request["operation"] = operation;
    request["path"] = path;
    return guest->Ask(request, answer);
  }
  Status Stat(Message* info, bool sized = false) const {
    return Ask("stat", {{"sized", sized}}, info);
  }

  // Returns the fields that every request to read this file starts with. `info`
  // is the answer to Stat(). The inode number makes a read fail if the file has
  // been replaced.
  Message ReadRequest(const Message& info) const {
    // The files of a directory snapshot never change, but each holder may give
    // them new inode numbers.
    return IsWithin(path, kPinnedDirectory) ? Message::object()
                                            : Message{{"inode", info["inode"]}};
  }

  std::shared_ptr<Guest> guest;
  std::string path;
};

class SequentialFile : public BufferedSequentialFile {
 public:
  SequentialFile(GuestPath file, const Message& info)
      : file_(std::move(file)),
        is_value_file_(info["kind"] != InodeKind::kFile),
        request_(file_.ReadRequest(info)) {}

 protected:
  Status Refill(std::string* buffer) override {
    Message answer;
    request_["offset"] = offset_;
    KVRAID_RETURN_IF_ERROR(
        file_.Ask(is_value_file_ ? "stream" : "read", request_, &answer));
    *buffer = std::move(answer["bytes"].get_ref<std::string&>());
    offset_ += buffer->size();
    if (is_value_file_) request_["position"] = answer["position"];
    return Status::OK();
  }

 private:
  const GuestPath file_;
  const bool is_value_file_;
  Message request_;
  uint64_t offset_ = 0;
};

class RandomAccessFile : public rocksdb::FSRandomAccessFile {
 public:
  RandomAccessFile(GuestPath file, const Message& info)
      : file_(std::move(file)), request_(file_.ReadRequest(info)) {}

  IOStatus Read(uint64_t offset, size_t n, const IOOptions& /*options*/,
                Slice* result, char* scratch,
                IODebugContext* /*debug*/) const override {
    constexpr size_t kBytesPerRequest = 4 << 20;
    // A caller that gives no buffer takes the file to be memory-mapped, so the
    // bytes must stay valid for as long as the file is open.
    if (scratch == nullptr) {
      MutexLock lock(mutex_);
      scratch = mapped_.emplace_back(n).data();
    }
    *result = {scratch, 0};
    size_t done = 0;
    for (bool more = n > 0; more;) {
      const size_t wanted = std::min(n - done, kBytesPerRequest);
      Message request = request_;
      Message answer;
      request["offset"] = offset + done;
      request["size"] = wanted;
      KVRAID_RETURN_IF_ERROR(
          ToIo(file_.Ask("read", std::move(request), &answer)));
      const size_t got = answer["bytes"].get_ref<const std::string&>().copy(
          scratch + done, wanted);
      more = (done += got) < n && got == wanted;
    }
    *result = {scratch, done};
    return IOStatus::OK();
  }

 private:
  const GuestPath file_;
  const Message request_;
  mutable Mutex mutex_;
  mutable std::vector<Buffer> mapped_ GUARDED_BY(mutex_);
};

class GuestFileSystem : public FileSystemLayer {
 public:
  GuestFileSystem(MountTable& mounts, const std::shared_ptr<FileSystem>& arrays)
      : FileSystemLayer(arrays, nullptr), mounts_(mounts) {}

  IOStatus NewSequentialFile(const std::string& path,
                             const FileOptions& options,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             IODebugContext* debug) override {
    return RouteStat(
        path, /*sized=*/false,
        [&](const std::string& own) {
          return target()->NewSequentialFile(own, options, file, debug);
        },
        Opening<SequentialFile>(path, file));
  }

  IOStatus NewRandomAccessFile(
      const std::string& path, const FileOptions& options,
      std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
      IODebugContext* debug) override {
    return RouteStat(
        path, /*sized=*/false,
        [&](const std::string& own) {
          return target()->NewRandomAccessFile(own, options, file, debug);
        },
        Opening<RandomAccessFile>(path, file));
  }

  IOStatus FileExists(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    IOStatus status = RouteStat(
        path, /*sized=*/false,
        [&](const std::string& own) {
          return target()->FileExists(own, options, debug);
        },
        [](const GuestPath&, const Message&) { return Status::OK(); });
    // RocksDB asserts that the answer is OK, NotFound or an IOError.
    if (status.IsPathNotFound()) return IOStatus::NotFound();
    if (status.ok() || status.IsNotFound() || status.IsIOError()) return status;
    return IOStatus::IOError(MessageOf(status));
  }

  IOStatus GetFileSize(const std::string& path, const IOOptions& options,
                       uint64_t* size, IODebugContext* debug) override {
    return RouteStat(
        path, /*sized=*/true,
        [&](const std::string& own) {
          return target()->GetFileSize(own, options, size, debug);
        },
        Taking("size", size));
  }

  IOStatus GetFileModificationTime(const std::string& path,
                                   const IOOptions& options, uint64_t* time,
                                   IODebugContext* debug) override {
    return RouteStat(
        path, /*sized=*/false,
        [&](const std::string& own) {
          return target()->GetFileModificationTime(own, options, time, debug);
        },
        Taking("modified", time));
  }

  IOStatus NumFileLinks(const std::string& path, const IOOptions& options,
                        uint64_t* count, IODebugContext* debug) override {
    return RouteStat(
        path, /*sized=*/false,
        [&](const std::string& own) {
          return target()->NumFileLinks(own, options, count, debug);
        },
        Taking("links", count));
  }

  IOStatus IsDirectory(const std::string& path, const IOOptions& options,
                       bool* is_directory, IODebugContext* debug) override {
    return RouteStat(
        path, /*sized=*/false,
        [&](const std::string& own) {
          return target()->IsDirectory(own, options, is_directory, debug);
        },
        [&](const GuestPath&, const Message& info) {
          if (is_directory != nullptr)
            *is_directory = info["kind"] == InodeKind::kDirectory;
          return Status::OK();
        });
  }

  IOStatus GetChildren(const std::string& path, const IOOptions& options,
                       std::vector<std::string>* names,
                       IODebugContext* debug) override {
    GuestPath found;
    KVRAID_RETURN_IF_ERROR(ToIo(Find(path, &found)));
    if (!found.guest) return target()->GetChildren(path, options, names, debug);
    names->clear();
    Message answer;
    const Status status = found.Ask("names", {}, &answer);
    if (status.ok()) *names = answer["names"].get<std::vector<std::string>>();
    return ToIo(status.IsPathNotFound() ? Status::NotFound() : status);
  }

  IOStatus GetChildrenFileAttributes(
      const std::string& path, const IOOptions& options,
      std::vector<rocksdb::FileAttributes>* children,
      IODebugContext* debug) override {
    // NOLINTNEXTLINE(bugprone-parent-virtual-call): the generic way.
    return IsGuestOn(path) ? FileSystem::GetChildrenFileAttributes(
                                 path, options, children, debug)
                           : target()->GetChildrenFileAttributes(
                                 path, options, children, debug);
  }

  // RocksDB calls this even in some opens that only read, which must not take
  // the array. The placeholder on the host shows that the directory exists.
  IOStatus CreateDirIfMissing(const std::string& path, const IOOptions& options,
                              IODebugContext* debug) override {
    return IsGuestOn(path) && Placeholder::Read(path).state ==
                                  Placeholder::State::kOriginal
               ? IOStatus::OK()
               : target()->CreateDirIfMissing(path, options, debug);
  }

  // A checkpoint tries to link each file, and copies it if that is
  // NotSupported. Refusing here does not take the array.
  IOStatus LinkFile(const std::string& from, const std::string& to,
                    const IOOptions& options, IODebugContext* debug) override {
    return mounts_.RootOf(from) == mounts_.RootOf(to)
               ? target()->LinkFile(from, to, options, debug)
               : IOStatus::NotSupported("a link cannot lead out of an array");
  }

 private:
  using OnInfo = std::function<Status(const GuestPath&, const Message&)>;

  // Returns a callback that opens a `File` into `*file`.
  template <typename File, typename Pointer>
  static OnInfo Opening(const std::string& path, Pointer* file) {
    return [&path, file](const GuestPath& found, const Message& info) {
      if (info["kind"] == InodeKind::kDirectory)
        return ErrnoStatus(path, EISDIR);
      *file = std::make_unique<File>(found, info);
      return Status::OK();
    };
  }

  // Returns a callback that copies a `field` of a "stat" answer to `*number`.
  static OnInfo Taking(const char* field, uint64_t* number) {
    return [field, number](const GuestPath&, const Message& info) {
      *number = info[field];
      return Status::OK();
    };
  }

  bool IsGuestOn(const std::string& path) {
    const std::string root = mounts_.RootOf(path);
    return !root.empty() && !mounts_.Find(root);
  }

  // Leaves `found->guest` null if the path is on the host, or if this process
  // holds its array.
  Status Find(const std::string& path, GuestPath* found) {
    const auto [root, below] = mounts_.Locate(path);
    if (root.empty() || mounts_.Find(root)) return Status::OK();
    found->path = below;
    KVRAID_RETURN_IF_ERROR(Guest::Of(mounts_, root, &found->guest));
    mounts_.Linger(found->guest);
    return Status::OK();
  }

  // Serves a call on `path`. If this process is a guest there, it stats the
  // path and passes the answer to `on_info`. If not, it calls `otherwise`. When
  // that fails for one of KVRAID's own files, it tries the directories from
  // AlsoLookIn(). With `sized`, the answer has the size that reading would
  // give.
  IOStatus RouteStat(
      const std::string& path, bool sized,
      const std::function<IOStatus(const std::string&)>& otherwise,
      const OnInfo& on_info) {
    const auto route = [&](const std::string& tried) {
      GuestPath found;
      KVRAID_RETURN_IF_ERROR(ToIo(Find(tried, &found)));
      if (!found.guest) return otherwise(tried);
      Message info;
      const Status status = found.Stat(&info, sized);
      // Linger again, since opening the array may have used up the time.
      mounts_.Linger(found.guest);
      return ToIo(status.ok() ? on_info(found, info)
                              : ExplainAbsence(tried, status));
    };
    IOStatus status = route(path);
    if (status.ok() || !NameOf(path).starts_with(kOwnFilePrefix)) return status;
    for (const std::string& snapshot :
         SnapshotsOf(std::string(ParentOf(path)))) {
      if (route(ChildOf(snapshot, NameOf(path))).ok()) return IOStatus::OK();
    }
    return status;
  }

  static std::vector<std::string> SnapshotsOf(const std::string& database) {
    Detours& detours = PerProcess<Detours>();
    MutexLock lock(detours.mutex);
    std::vector<std::string> snapshots;
    for (const auto& [directory, snapshot] : detours.directories) {
      if (directory == CanonicalPath(database)) snapshots.push_back(snapshot);
    }
    return snapshots;
  }

  MountTable& mounts_;
};

}  // namespace

std::shared_ptr<rocksdb::FileSystem> NewGuestFileSystem(
    MountTable& mounts, const std::shared_ptr<rocksdb::FileSystem>& arrays) {
  return std::make_shared<GuestFileSystem>(mounts, arrays);
}

std::shared_ptr<void> AlsoLookIn(const std::string& database,
                                 const std::string& snapshot) {
  Detours& detours = PerProcess<Detours>();
  MutexLock lock(detours.mutex);
  const auto entry = detours.directories.emplace(
      detours.directories.end(), CanonicalPath(database), snapshot);
  return {&detours, [entry, owner = OwningProcess()](Detours* all) {
            if (owner.in_child()) return;
            MutexLock ending(all->mutex);
            all->directories.erase(entry);
          }};
}

}  // namespace kvraid
