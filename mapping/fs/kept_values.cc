#include "mapping/fs/kept_values.h"

#include <algorithm>

#include "kvraid/store/file.h"
#include "mapping/database_directory.h"

namespace kvraid {
namespace {

constexpr std::string_view kArchive = "archive";
constexpr std::string_view kKeptPartEnding = "-kept.dbtmp";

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

Status ReadWhole(Volume& volume, const std::string& path, std::string* bytes) {
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(volume.Open(path, &handle));
  const File file(std::move(handle));
  bytes->resize(file.size());
  File::Range range{0, *bytes};
  return file.Read({&range, 1});
}

bool Exists(const Volume& volume, const std::string& path) {
  PathInfo info;
  return volume.Stat(path, &info).ok();
}

// The wal_dir of the newest OPTIONS file in `directory`, or nothing.
Status ReadSavedWalDirectory(Volume& volume, std::string_view directory,
                             std::string* saved) {
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(volume.List(directory, &names));
  std::erase_if(names, [](std::string_view name) {
    return !name.starts_with("OPTIONS-") || name.ends_with(".dbtmp");
  });
  if (names.empty()) return Status::OK();
  const auto by_number = [](const std::string& name) {
    return std::pair(name.size(), name);
  };
  std::string text;
  KVRAID_RETURN_IF_ERROR(ReadWhole(
      volume, ChildOf(directory, std::ranges::max(names, {}, by_number)),
      &text));
  constexpr std::string_view kField = " wal_dir=";
  const size_t field = text.find(kField);
  if (field == std::string::npos) return Status::OK();
  for (size_t i = field + kField.size(); i < text.size() && text[i] != '\n';
       ++i)
    saved->push_back(text[text[i] == '\\' ? ++i : i]);
  return Status::OK();
}

Status FindWalDirectory(Mount& mount, std::string_view directory,
                        std::string* wal_directory) {
  const std::string note = ChildOf(directory, kWalDirectoryName);
  *wal_directory = directory;
  if (Exists(mount.volume(), note)) {
    std::string inode;
    KVRAID_RETURN_IF_ERROR(ReadWhole(mount.volume(), note, &inode));
    mount.volume().FindName(Decoder(inode).Varint(), wal_directory);
    return Status::OK();
  }
  // The first release left no note.
  std::string saved;
  KVRAID_RETURN_IF_ERROR(
      ReadSavedWalDirectory(mount.volume(), directory, &saved));
  if (saved.empty()) return Status::OK();
  const std::string root = mount.array().path() + "/";
  saved = CanonicalPath(saved) + "/";
  if (saved.starts_with(root))
    *wal_directory = saved.substr(
        root.size(), std::max(saved.size() - 1, root.size()) - root.size());
  return Status::OK();
}

bool HasOpened(const Volume& volume, std::string_view directory) {
  return Exists(volume, ChildOf(directory, kValuesName));
}

// A database that has opened has taken the kept parts for its own.
bool IsKept(const Volume& volume, std::string_view directory,
            std::string_view name) {
  return name == kKeptValuesName ||
         (IsPartName(name) && name.ends_with(kKeptPartEnding) &&
          !HasOpened(volume, directory));
}

// Removes what was kept for the WALs in `directory`, which have all gone.
Status RemoveKept(Volume& volume, std::string_view directory) {
  std::vector<std::string> names;
  if (!volume.List(directory, &names).ok()) return Status::OK();
  for (const std::string& name : names) {
    if (IsKept(volume, directory, name))
      KVRAID_RETURN_IF_ERROR(volume.Remove(ChildOf(directory, name)));
  }
  return Status::OK();
}

}  // namespace

std::string KeptValuesPath(std::string_view wal_directory) {
  return ChildOf(wal_directory, kKeptValuesName);
}

Status NoteWalDirectory(Volume& volume, std::string_view directory,
                        std::string_view wal_directory) {
  // By its inode, which a rename of it or of its parents keeps.
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume.MakeDirectory(wal_directory));
  KVRAID_RETURN_IF_ERROR(volume.Stat(wal_directory, &info));
  std::string text;
  PutVarint(&text, info.inode);
  if (std::string noted;
      ReadWhole(volume, ChildOf(directory, kWalDirectoryName), &noted).ok() &&
      noted == text) {
    return Status::OK();
  }
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(volume.Create(ChildOf(directory, kWalDirectoryName),
                                       InodeKind::kFile, &handle));
  File note(std::move(handle));
  KVRAID_RETURN_IF_ERROR(note.Append(text, Claimant::kBookkeeping));
  return note.Finish();
}

Status RemoveKeepingValues(Mount& mount, const std::string& path) {
  Volume& volume = mount.volume();
  const std::string_view name = NameOf(path);
  std::string_view directory = ParentOf(path);
  if (name == kValuesName) {
    std::string wal_directory;
    KVRAID_RETURN_IF_ERROR(FindWalDirectory(mount, directory, &wal_directory));
    if (HasWals(volume, wal_directory))
      return volume.Rename(path, KeptValuesPath(wal_directory));
  } else if (IsKept(volume, directory, name)) {
    // It goes with the last WAL, which may have been since it was listed.
    return HasWals(volume, directory) ? Status::OK()
                                      : RemoveKept(volume, directory);
  } else if (IsPartName(name) && HasWals(volume, directory) &&
             !HasOpened(volume, directory) &&
             !Exists(volume, KeptValuesPath(directory))) {
    return volume.Rename(
        path, path.substr(0, path.rfind('.')).append(kKeptPartEnding));
  }
  KVRAID_RETURN_IF_ERROR(volume.Remove(path));

  // An SstFileManager adds ".trash" to the name first.
  if (name.find(".log") == std::string_view::npos) return Status::OK();
  if (NameOf(directory) == kArchive) directory = ParentOf(directory);
  return HasWals(volume, directory) ? Status::OK()
                                    : RemoveKept(volume, directory);
}

}  // namespace kvraid
