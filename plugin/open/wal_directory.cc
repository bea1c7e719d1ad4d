#include "plugin/open/wal_directory.h"

#include <rocksdb/utilities/options_util.h>

#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

bool IsApart(const std::string& directory, const std::string& database) {
  return !directory.empty() &&
         CanonicalPath(directory) != CanonicalPath(database);
}

Status CopyFile(rocksdb::Env& env, const std::string& from,
                const std::string& to) {
  std::unique_ptr<rocksdb::SequentialFile> source;
  std::unique_ptr<rocksdb::WritableFile> target;
  KVRAID_RETURN_IF_ERROR(env.NewSequentialFile(from, &source, {}));
  KVRAID_RETURN_IF_ERROR(env.NewWritableFile(to, &target, {}));
  std::string scratch(1 << 20, '\0');
  Slice bytes;
  do {
    KVRAID_RETURN_IF_ERROR(
        source->Read(scratch.size(), &bytes, scratch.data()));
    KVRAID_RETURN_IF_ERROR(target->Append(bytes));
  } while (!bytes.empty());
  KVRAID_RETURN_IF_ERROR(target->Sync());
  return target->Close();
}

// Puts `wal` durably into `directory`, unless a file of that name and at least
// that size is there already.
Status BringWal(rocksdb::Env& env, const std::string& wal,
                const std::string& directory) {
  const std::string target = ChildOf(directory, NameOf(wal));
  uint64_t size = 0;
  KVRAID_RETURN_IF_ERROR(env.GetFileSize(wal, &size));
  if (uint64_t there = 0; env.GetFileSize(target, &there).ok() && there >= size)
    return Status::OK();
  KVRAID_RETURN_IF_ERROR(env.CreateDirIfMissing(directory));
  env.DeleteFile(target).PermitUncheckedError();  // It is shorter, or absent.
  if (!env.LinkFile(wal, target).ok())
    KVRAID_RETURN_IF_ERROR(CopyFile(env, wal, target));
  std::unique_ptr<rocksdb::Directory> opened;
  KVRAID_RETURN_IF_ERROR(env.NewDirectory(directory, &opened));
  return opened->Fsync();
}

Status SaveAll(const ResolvedPath& database, const std::string& wal_directory,
               const std::vector<rocksdb::DbPath>& table_paths) {
  Volume& volume = database.mount->volume();
  const std::string& root = database.mount->array().path();
  for (const rocksdb::DbPath& path : table_paths) {
    const ArrayPath tables = Mounts().Locate(path.path);
    if (tables.root != root) return SaveFilesOffArray(volume, database.path);
    KVRAID_RETURN_IF_ERROR(
        SaveTableDirectory(volume, database.path, tables.below));
  }
  const ArrayPath wals = wal_directory.empty() ? ArrayPath{root, database.path}
                                               : Mounts().Locate(wal_directory);
  if (wals.root != root) return SaveFilesOffArray(volume, database.path);
  // A database whose WALs are in its own directory, as most are, needs no
  // record of that.
  return wals.below == database.path
             ? volume.Remove(ChildOf(database.path, kWalDirectoryName))
             : SaveWalDirectory(volume, database.path, wals.below);
}

}  // namespace

Status ListWals(rocksdb::Env& env, const std::string& directory,
                std::vector<std::string>* paths) {
  std::vector<std::string> names;
  if (Status status = env.GetChildren(directory, &names); !status.ok())
    return status.IsNotFound() || status.IsPathNotFound() ? Status::OK()
                                                          : status;
  for (const std::string& name : names) {
    if (!IsWalName(name)) continue;
    uint64_t size = 0;
    const Status status = env.GetFileSize(ChildOf(directory, name), &size);
    if (!status.ok() && !status.IsPathNotFound()) return status;
    if (size > 0) paths->push_back(ChildOf(directory, name));
  }
  return Status::OK();
}

bool HasWalsBesideIt(const rocksdb::DBOptions& options,
                     const std::string& database) {
  rocksdb::Env& env = *options.env;
  std::vector<std::string> own;
  return IsApart(options.wal_dir, database) &&
         env.FileExists(ChildOf(database, kLockName)).IsNotFound() &&
         (env.FileExists(options.wal_dir).IsNotFound() ||
          (ListWals(env, database, &own).ok() && !own.empty()));
}

Status BringWals(const rocksdb::DBOptions& options, const std::string& database,
                 std::vector<std::string>* brought) {
  if (!IsApart(options.wal_dir, database)) return Status::OK();
  KVRAID_RETURN_IF_ERROR(ListWals(*options.env, database, brought));
  for (const std::string& wal : *brought)
    KVRAID_RETURN_IF_ERROR(BringWal(*options.env, wal, options.wal_dir));
  return Status::OK();
}

void SaveDirectories(
    const ResolvedPath& database, const rocksdb::DBOptions& options,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& families) {
  std::vector<rocksdb::DbPath> paths = options.db_paths;
  for (const rocksdb::ColumnFamilyDescriptor& family : families)
    paths.insert(paths.end(), family.options.cf_paths.begin(),
                 family.options.cf_paths.end());
  // After a failure, leave no stale record. A copy then goes by the OPTIONS
  // file.
  if (!SaveAll(database, options.wal_dir, paths).ok())
    database.mount->volume()
        .Remove(ChildOf(database.path, kWalDirectoryName))
        .PermitUncheckedError();
}

Status SavedWalDirectory(rocksdb::Env& env, const std::string& database,
                         std::string* wal_directory) {
  wal_directory->clear();
  std::string name;
  std::string text;
  if (!rocksdb::GetLatestOptionsFileName(database, &env, &name).ok())
    return Status::OK();
  KVRAID_RETURN_IF_ERROR(
      ReadFileToString(&env, ChildOf(database, name), &text));
  if (const std::string saved = OptionIn(text, "wal_dir");
      IsApart(saved, database))
    *wal_directory = saved;
  return Status::OK();
}

bool HasBeenOpened(rocksdb::Env& env, const std::string& database) {
  // LOCK alone will not do: people delete it, and a snapshot of the directory
  // leaves it out.
  return env.FileExists(ChildOf(database, kLockName)).ok() ||
         env.FileExists(ChildOf(database, "IDENTITY")).ok();
}

}  // namespace kvraid
