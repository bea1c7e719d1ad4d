#include "mapping/mount/kept_values.h"

#include <algorithm>

#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"

namespace kvraid {
namespace {

constexpr std::string_view kArchive = "archive";

bool HasOpened(const Volume& volume, std::string_view directory) {
  return volume.Exists(ChildOf(directory, kValuesName));
}

// Whether `name` in `directory` is being kept for WALs. Once a database has
// been opened there, the kept value files are its own, and no longer count.
bool IsKept(const Volume& volume, std::string_view directory,
            std::string_view name) {
  return name == kKeptValuesName ||
         (IsValueFileName(name) && name.ends_with(kKeptValueFileEnding) &&
          !HasOpened(volume, directory));
}

// Removes what was kept for the WALs in `directory`, which have all gone.
Status RemoveKept(Volume& volume, std::string_view directory) {
  for (const DirectoryEntry& entry : volume.Entries(directory)) {
    if (IsKept(volume, directory, entry.name))
      KVRAID_RETURN_IF_ERROR(volume.Remove(entry.path));
  }
  return Status::OK();
}

}  // namespace

bool HasWals(const Volume& volume, std::string_view wal_directory) {
  return std::ranges::any_of(
      std::array{std::string(wal_directory), ChildOf(wal_directory, kArchive)},
      [&](const std::string& directory) {
        std::vector<std::string> names;
        // The listing stops after the names that begin with a digit, as those
        // of WALs do. A copy may have very many other files.
        return volume.List(directory, &names, /*end=*/":").ok() &&
               std::ranges::any_of(names, [](std::string_view name) {
                 return name.ends_with(".log");
               });
      });
}

std::string KeptValuesPath(std::string_view wal_directory) {
  return ChildOf(wal_directory, kKeptValuesName);
}

Status RemoveKeepingValues(Mount& mount, const std::string& path) {
  Volume& volume = mount.volume();
  const std::string_view name = NameOf(path);
  std::string_view directory = ParentOf(path);
  if (name == kValuesName) {
    std::string wal_directory;
    bool sure = false;
    KVRAID_RETURN_IF_ERROR(
        FindWalDirectory(mount.array(), directory, &wal_directory, &sure));
    if (HasWals(volume, wal_directory))
      return volume.Rename(path, KeptValuesPath(wal_directory));
  } else if (IsKept(volume, directory, name)) {
    // What is kept is removed only with the last WAL. That may have gone since
    // the caller listed this name.
    return HasWals(volume, directory) ? Status::OK()
                                      : RemoveKept(volume, directory);
  } else if (IsValueFileName(name) && HasWals(volume, directory) &&
             !HasOpened(volume, directory) &&
             !volume.Exists(KeptValuesPath(directory))) {
    return volume.Rename(
        path, path.substr(0, path.rfind('.')).append(kKeptValueFileEnding));
  }
  if (IsValueFileName(name)) mount.listings().Forget(path);
  KVRAID_RETURN_IF_ERROR(volume.Remove(path));

  // The name may not end in ".log", since an SstFileManager adds ".trash"
  // before it deletes a WAL.
  if (name.find(".log") == std::string_view::npos) return Status::OK();
  if (NameOf(directory) == kArchive) directory = ParentOf(directory);
  return HasWals(volume, directory) ? Status::OK()
                                    : RemoveKept(volume, directory);
}

}  // namespace kvraid
