#include "mapping/fs/kept_values.h"

#include <algorithm>

#include "kvraid/store/file.h"
#include "mapping/database_directory.h"

namespace kvraid {
namespace {

constexpr std::string_view kArchive = "archive";

std::string_view NameOf(std::string_view path) {
  return path.substr(path.rfind('/') + 1);
}

bool HasWals(const Volume& volume, std::string_view wal_directory) {
  return std::ranges::any_of(
      std::array{std::string(wal_directory), ChildOf(wal_directory, kArchive)},
      [&](const std::string& directory) {
        std::vector<std::string> names;
        return volume.List(directory, &names).ok() &&
               std::ranges::any_of(names, [](std::string_view name) {
                 return name.ends_with(".log");
               });
      });
}

Status FindWalDirectory(Volume& volume, std::string_view directory,
                        std::string* wal_directory) {
  *wal_directory = directory;
  std::unique_ptr<Volume::Handle> handle;
  if (!volume.Open(ChildOf(directory, kWalDirectoryName), &handle).ok())
    return Status::OK();
  const File note(std::move(handle));
  wal_directory->resize(note.size());
  File::Range range{0, *wal_directory};
  return note.Read({&range, 1});
}

}  // namespace

std::string KeptValuesPath(std::string_view wal_directory) {
  return ChildOf(wal_directory, kKeptValuesName);
}

Status NoteWalDirectory(Volume& volume, std::string_view directory,
                        std::string_view wal_directory) {
  if (std::string noted; FindWalDirectory(volume, directory, &noted).ok() &&
                         noted == wal_directory) {
    return Status::OK();
  }
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(volume.Create(ChildOf(directory, kWalDirectoryName),
                                       InodeKind::kFile, &handle));
  File note(std::move(handle));
  KVRAID_RETURN_IF_ERROR(note.Append(wal_directory, Claimant::kBookkeeping));
  return note.Finish();
}

Status RemoveKeepingValues(Volume& volume, const std::string& path) {
  const std::string_view name = NameOf(path);
  std::string_view directory = ParentOf(path);
  if (name == kValuesName) {
    std::string wal_directory;
    KVRAID_RETURN_IF_ERROR(FindWalDirectory(volume, directory, &wal_directory));
    if (HasWals(volume, wal_directory))
      return volume.Rename(path, KeptValuesPath(wal_directory));
  } else if (name == kKeptValuesName && HasWals(volume, directory)) {
    return Status::OK();
  }
  KVRAID_RETURN_IF_ERROR(volume.Remove(path));

  // An SstFileManager adds ".trash" to the name first.
  if (name.find(".log") == std::string_view::npos) return Status::OK();
  if (NameOf(directory) == kArchive) directory = ParentOf(directory);
  PathInfo kept;
  return volume.Stat(KeptValuesPath(directory), &kept).ok() &&
                 !HasWals(volume, directory)
             ? volume.Remove(KeptValuesPath(directory))
             : Status::OK();
}

}  // namespace kvraid
