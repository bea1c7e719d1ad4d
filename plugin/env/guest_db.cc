#include "plugin/env/guest_db.h"

#include <rocksdb/file_system.h>
#include <rocksdb/utilities/stackable_db.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <set>

#include "mapping/backup/live_value_files.h"
#include "mapping/compat/file_system_layer.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/packed_env.h"
#include "mapping/fs/array_files.h"
#include "plugin/env/process.h"
#include "plugin/share/guest.h"
#include "plugin/share/guest_file_system.h"
#include "plugin/share/reading.h"

namespace kvraid {
namespace {

using rocksdb::FileOptions;
using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

std::string Normal(const std::string& directory) {
  return std::filesystem::path(directory + "/").lexically_normal();
}

// A snapshot of a database's directory, which lasts as long as this object
// does.
class DirectorySnapshot : public RemoteStore {
 public:
  Status Take(const rocksdb::DBOptions& options, const std::string& name,
              bool flush) {
    const auto [root, below] = Mounts().Locate(name);
    Message answer;
    KVRAID_RETURN_IF_ERROR(Guest::Of(Mounts(), root, &guest_));
    KVRAID_RETURN_IF_ERROR(guest_->TakeSnapshot(
        {{"operation", "snapshot"}, {"path", below}, {"flush", flush}}, &pin_,
        &path_, &answer));
    store_ = answer["store"];
    names_ = answer["names"].get<std::set<std::string>>();
    name_ = name;
    directories_.insert(Normal(name));
    if (const ArrayPath wals = Mounts().Locate(options.wal_dir);
        wals.root == root && answer["wal_directory"] == wals.below)
      directories_.insert(Normal(options.wal_dir));
    return Status::OK();
  }

  // Shows each WAL that the snapshot carries under the WAL's own name. See
  // CarriedWalName().
  void UnpackWals() {
    for (const std::string& name : std::exchange(names_, {})) {
      const std::string shown = IsCarriedWalName(name)
                                    ? WalName(WalNumberOf(name).value_or(0))
                                    : name;
      names_.insert(shown);
      if (shown != name) carried_[shown] = name;
    }
  }

  InodeId store() const { return store_; }
  bool has_store() const { return store_ != kNoInode; }
  // The names of its files, other than its value files.
  const std::set<std::string>& names() const { return names_; }
  std::string directory() const { return ChildOf(guest_->root(), path_); }
  // Whether the snapshot replaces all of `directory`. That is so for the
  // database's own directory, and for its `wal_dir` if the WALs were taken from
  // there.
  bool StandsFor(const std::string& directory) const {
    return directories_.contains(Normal(directory));
  }
  // Returns where to find the file that RocksDB knows as `path`.
  std::string Find(const std::string& path) const {
    std::string name(NameOf(path));
    if (carried_.contains(name)) name = carried_.at(name);
    const bool is_here = StandsFor(std::string(ParentOf(path)))
                             ? name != "archive"
                             : IsTablePath(name) && names_.contains(name) &&
                                   Mounts().RootOf(path) == guest_->root();
    MutexLock lock(mutex_);
    return is_here && !written_.contains(name) ? ChildOf(directory(), name)
                                               : path;
  }

  // Prepares for RocksDB to write `path`. RocksDB lets a database that is open
  // for reading create and drop column families, and ldb does so. This takes
  // the array, and fails unless the database is still as it is in the snapshot.
  // From then on `path` is read from the real directory.
  Status BeforeWriting(const std::string& path) {
    if (!StandsFor(std::string(ParentOf(path)))) return Status::OK();
    MutexLock lock(mutex_);
    if (!held_.on_array()) {
      ResolvedPath resolved;
      if (const Status status = Mounts().Resolve(name_, &resolved);
          !status.ok())
        return Status::IOError(MessageOf(status));
      KVRAID_RETURN_IF_ERROR(CheckUnchanged(resolved));
      held_ = std::move(resolved);
    }
    written_.emplace(NameOf(path));
    return Status::OK();
  }

  // Divides the snapshot's values into value files, for a checkpoint or backup
  // to take, and returns their names.
  Status ListValueFiles(std::vector<std::string>* value_files) {
    Message answer;
    KVRAID_RETURN_IF_ERROR(
        guest_->Ask({{"operation", "cut"}, {"path", path_}}, &answer));
    *value_files = answer["parts"].get<std::vector<std::string>>();
    return Status::OK();
  }

  void Read(std::span<RecordRead> reads) override {
    constexpr uint64_t kBytesPerRequest = 8 << 20;
    constexpr size_t kReadsPerRequest = 1024;
    while (!reads.empty()) {
      size_t count = 0;
      for (uint64_t bytes = 0;
           count < std::min(reads.size(), kReadsPerRequest) &&
           bytes < kBytesPerRequest;)
        bytes += reads[count++].location.size;
      const auto some = std::exchange(reads, reads.subspan(count)).first(count);
      Message request = {
          {"operation", "values"}, {"path", path_}, {"store", store_}};
      Message answer;
      PutLocations(some, &request);
      Status status = guest_->Ask(request, &answer);
      if (status.ok()) status = TakeValues(answer, some);
      if (status.ok()) continue;
      for (RecordRead& read : some) read.status = status;
    }
  }

  std::map<std::string, uint64_t> Properties() override {
    Message answer;
    if (!guest_->Ask({{"operation", "properties"}, {"path", ""}}, &answer).ok())
      return {};
    return answer.get<std::map<std::string, uint64_t>>();
  }

 private:
  // Fails if the database has been opened for writing since the snapshot. The
  // MANIFESTs show that: each open for writing begins a new one, and each flush
  // adds to it.
  Status CheckUnchanged(const ResolvedPath& resolved) const {
    const auto size_of = [&resolved](const std::string& directory,
                                     const std::string& name) {
      PathInfo info;
      return resolved.mount->volume().Stat(ChildOf(directory, name), &info).ok()
                 ? info.size
                 : UINT64_MAX;
    };
    const auto differs = [&](const std::string& name) {
      return name.starts_with("MANIFEST-") &&
             size_of(resolved.path, name) != size_of(path_, name);
    };
    if (!resolved.on_array() || resolved.mount->IsLocked(resolved.path) ||
        std::ranges::any_of(names_, differs))
      return Status::IOError(
          name_, "has been opened for writing since it was opened for reading");
    return Status::OK();
  }

  // The database's path, as the application gave it.
  std::string name_;
  std::shared_ptr<Guest> guest_;
  FileDescriptor pin_;
  std::string path_;  // Below the array's root.
  InodeId store_ = kNoInode;
  std::set<std::string> names_;
  // From a WAL's own name to the name under which the snapshot carries it.
  std::map<std::string, std::string> carried_;
  std::set<std::string> directories_;  // Those that it StandsFor().

  mutable Mutex mutex_;
  // Keeps the array held, once BeforeWriting() has taken it.
  ResolvedPath held_ GUARDED_BY(mutex_);
  // The names of the files that RocksDB has written since.
  std::set<std::string> written_ GUARDED_BY(mutex_);
};

// Redirects reads of the database's files to its snapshot. It wraps any file
// system of the application's, which may have to decrypt those files.
class SnapshotFileSystem : public FileSystemLayer {
 public:
  SnapshotFileSystem(const std::shared_ptr<FileSystem>& files,
                     std::shared_ptr<DirectorySnapshot> snapshot)
      : FileSystemLayer(files, "kvraid-snapshot"),
        snapshot_(std::move(snapshot)) {}

  IOStatus NewSequentialFile(const std::string& path,
                             const FileOptions& options,
                             std::unique_ptr<rocksdb::FSSequentialFile>* file,
                             IODebugContext* debug) override {
    return target()->NewSequentialFile(snapshot_->Find(path), options, file,
                                       debug);
  }
  IOStatus NewRandomAccessFile(
      const std::string& path, const FileOptions& options,
      std::unique_ptr<rocksdb::FSRandomAccessFile>* file,
      IODebugContext* debug) override {
    return target()->NewRandomAccessFile(snapshot_->Find(path), options, file,
                                         debug);
  }
  IOStatus FileExists(const std::string& path, const IOOptions& options,
                      IODebugContext* debug) override {
    return snapshot_->StandsFor(path)
               ? IOStatus::OK()
               : target()->FileExists(snapshot_->Find(path), options, debug);
  }
  IOStatus GetFileSize(const std::string& path, const IOOptions& options,
                       uint64_t* size, IODebugContext* debug) override {
    return target()->GetFileSize(snapshot_->Find(path), options, size, debug);
  }
  IOStatus GetFileModificationTime(const std::string& path,
                                   const IOOptions& options, uint64_t* time,
                                   IODebugContext* debug) override {
    return target()->GetFileModificationTime(snapshot_->Find(path), options,
                                             time, debug);
  }
  IOStatus GetChildren(const std::string& directory, const IOOptions& options,
                       std::vector<std::string>* names,
                       IODebugContext* debug) override {
    if (!snapshot_->StandsFor(directory))
      return target()->GetChildren(directory, options, names, debug);
    names->assign(snapshot_->names().begin(), snapshot_->names().end());
    return IOStatus::OK();
  }

  IOStatus NewWritableFile(const std::string& path, const FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    KVRAID_RETURN_IF_ERROR(ToIo(snapshot_->BeforeWriting(path)));
    return target()->NewWritableFile(path, options, file, debug);
  }

  // Even an open that only reads calls these two: to make its directory, and to
  // delete the trash that an SstFileManager has left. Neither may take the
  // array.
  IOStatus CreateDirIfMissing(const std::string& /*path*/,
                              const IOOptions& /*options*/,
                              IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  IOStatus DeleteFile(const std::string& path, const IOOptions& /*options*/,
                      IODebugContext* /*debug*/) override {
    return IOStatus::NotSupported(path, "is open only for reading");
  }

 private:
  const std::shared_ptr<DirectorySnapshot> snapshot_;
};

// Keeps the snapshot while the database is open. It shows the application its
// own Env, and not the one that leads to the snapshot.
class GuestDb : public rocksdb::StackableDB {
 public:
  GuestDb(DB* db, rocksdb::Env* user_env, std::shared_ptr<rocksdb::Env> env,
          std::shared_ptr<kvraid::DirectorySnapshot> snapshot)
      : StackableDB(db),
        user_env_(user_env),
        env_(std::move(env)),
        snapshot_(std::move(snapshot)),
        detour_(AlsoLookIn(db->GetName(), snapshot_->directory())) {}
  GuestDb(const GuestDb&) = delete;
  GuestDb& operator=(const GuestDb&) = delete;
  // The database must go before the Env and the snapshot that it uses.
  ~GuestDb() override { delete std::exchange(db_, nullptr); }

  rocksdb::Env* GetEnv() const override { return user_env_; }
  rocksdb::FileSystem* GetFileSystem() const override {
    return user_env_->GetFileSystem().get();
  }
  using StackableDB::GetOptions;
  rocksdb::Options GetOptions(
      rocksdb::ColumnFamilyHandle* family) const override {
    rocksdb::Options options = db_->GetOptions(family);
    options.env = user_env_;
    return options;
  }
  rocksdb::DBOptions GetDBOptions() const override {
    rocksdb::DBOptions options = db_->GetDBOptions();
    options.env = user_env_;
    return options;
  }

  // StackableDB does not forward these methods to the database that it wraps.
#if !KVRAID_ROCKSDB_SINCE(9, 0)
  using StackableDB::Get;
  using StackableDB::MultiGet;
  Status Get(const rocksdb::ReadOptions& options,
             rocksdb::ColumnFamilyHandle* family, const Slice& key,
             rocksdb::PinnableSlice* value, std::string* timestamp) override {
    return db_->Get(options, family, key, value, timestamp);
  }
  std::vector<Status> MultiGet(
      const rocksdb::ReadOptions& options,
      const std::vector<rocksdb::ColumnFamilyHandle*>& families,
      const std::vector<Slice>& keys, std::vector<std::string>* values,
      std::vector<std::string>* timestamps) override {
    return db_->MultiGet(options, families, keys, values, timestamps);
  }
  void MultiGet(const rocksdb::ReadOptions& options, size_t count,
                rocksdb::ColumnFamilyHandle** families, const Slice* keys,
                rocksdb::PinnableSlice* values, Status* statuses,
                bool sorted) override {
    db_->MultiGet(options, count, families, keys, values, statuses, sorted);
  }

#endif
  using StackableDB::KeyMayExist;
  bool KeyMayExist(const rocksdb::ReadOptions& options,
                   rocksdb::ColumnFamilyHandle* family, const Slice& key,
                   std::string* value, std::string* timestamp,
                   bool* value_found) override {
    return db_->KeyMayExist(options, family, key, value, timestamp,
                            value_found);
  }
  Status GetStatsHistory(
      uint64_t start, uint64_t end,
      std::unique_ptr<rocksdb::StatsHistoryIterator>* history) override {
    return db_->GetStatsHistory(start, end, history);
  }
  void GetAllColumnFamilyMetaData(
      std::vector<rocksdb::ColumnFamilyMetaData>* metadata) override {
    db_->GetAllColumnFamilyMetaData(metadata);
  }

  Status GetLiveFiles(std::vector<std::string>& names, uint64_t* manifest_size,
                      bool flush) override {
    std::vector<std::string> value_files;
    KVRAID_RETURN_IF_ERROR(snapshot_->ListValueFiles(&value_files));
    KVRAID_RETURN_IF_ERROR(db_->GetLiveFiles(names, manifest_size, flush));
    for (const std::string& value_file : value_files)
      names.push_back("/" + value_file);
    return Status::OK();
  }

  Status GetLiveFilesStorageInfo(
      const rocksdb::LiveFilesStorageInfoOptions& options,
      std::vector<rocksdb::LiveFileStorageInfo>* files) override {
    std::vector<std::string> value_files;
    KVRAID_RETURN_IF_ERROR(snapshot_->ListValueFiles(&value_files));
    KVRAID_RETURN_IF_ERROR(db_->GetLiveFilesStorageInfo(options, files));
    for (rocksdb::LiveFileStorageInfo& file : *files)
      file.directory = ParentOf(
          snapshot_->Find(ChildOf(file.directory, file.relative_filename)));
    for (const std::string& value_file : value_files) {
      uint64_t size = 0;
      KVRAID_RETURN_IF_ERROR(user_env_->GetFileSize(
          ChildOf(snapshot_->directory(), value_file), &size));
      files->push_back(DescribeValueFile(snapshot_->directory(),
                                         {value_file, size}, options));
    }
    return Status::OK();
  }

 private:
  rocksdb::Env* const user_env_;
  const std::shared_ptr<rocksdb::Env> env_;
  const std::shared_ptr<kvraid::DirectorySnapshot> snapshot_;
  const std::shared_ptr<void> detour_;
};

}  // namespace

Status TakeGuestSnapshot(const rocksdb::DBOptions& options,
                         const std::string& name, GuestSnapshot* taken) {
  const auto snapshot = std::make_shared<DirectorySnapshot>();
  KVRAID_RETURN_IF_ERROR(snapshot->Take(options, name, /*flush=*/false));
  snapshot->UnpackWals();
  *taken = {std::make_shared<SnapshotFileSystem>(options.env->GetFileSystem(),
                                                 snapshot),
            snapshot->has_store() ? snapshot : nullptr, snapshot->store()};
  return Status::OK();
}

Status OpenAsGuest(const rocksdb::DBOptions& options, const std::string& name,
                   bool flush, const GuestOpener& open, rocksdb::DB** db) {
  const auto snapshot = std::make_shared<DirectorySnapshot>();
  KVRAID_RETURN_IF_ERROR(snapshot->Take(options, name, flush));
  std::shared_ptr<rocksdb::Env> env;
  KVRAID_RETURN_IF_ERROR(NewEnvWith(options.env,
                                    std::make_unique<SnapshotFileSystem>(
                                        options.env->GetFileSystem(), snapshot),
                                    &env));
  rocksdb::DBOptions redirected = options;
  redirected.env = env.get();
  KVRAID_RETURN_IF_ERROR(
      open(redirected, snapshot->has_store() ? snapshot : nullptr));
  *db = new GuestDb(*db, options.env, std::move(env), snapshot);
  return Status::OK();
}

}  // namespace kvraid
