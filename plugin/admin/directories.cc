#include "plugin/admin/directories.h"

#include <cerrno>

#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/fs/array_file_system.h"
#include "mapping/fs/array_files.h"
#include "mapping/mount/snapshots.h"

namespace kvraid {
namespace {

std::string OnHost(const ResolvedPath& resolved) {
  return ChildOf(resolved.mount->array().path(), resolved.path);
}

Status Move(const ResolvedPath& from, const std::string& to) {
  Mount& mount = *from.mount;
  PathInfo info;
  if (from.path.empty())
    return Status::InvalidArgument(mount.array().path(),
                                   "is the array itself; see `kvraid destroy`");
  if (!mount.volume().Stat(from.path, &info).ok())
    return ExplainAbsence(OnHost(from), ErrnoStatus(OnHost(from), ENOENT));
  if (IsWithin(to, from.path))
    return Status::InvalidArgument(OnHost(from), "cannot be moved into itself");
  const bool is_directory = info.kind == InodeKind::kDirectory;
  if (is_directory ? mount.IsInUse(from.path)
                   : mount.IsLocked(ParentOf(from.path)))
    return Status::IOError(OnHost(from), "a database is open there");
  KVRAID_RETURN_IF_ERROR(mount.volume().MakeDirectory(ParentOf(to)));
  if (is_directory)
    return mount.mirror().RenameDirectory(from.path, to,
                                          /*unless_in_use=*/true);
  KVRAID_RETURN_IF_ERROR(mount.volume().Rename(from.path, to));
  KVRAID_RETURN_IF_ERROR(mount.array().committer().Sync());
  return mount.mirror().FollowAll();
}

}  // namespace

Status RemoveFromArray(const ResolvedPath& resolved) {
  if (IsHidden(resolved.path) && !IsWithin(resolved.path, kRemovedDirectory))
    return Status::InvalidArgument(OnHost(resolved), "is KVRAID's own");
  // It is first moved under a pin that no process has. So if this is cut short,
  // the holder still deletes the rest.
  const std::string unpinned_path = PinnedPath(NewPin());
  KVRAID_RETURN_IF_ERROR(Move(resolved, unpinned_path));
  if (Status status = resolved.mount->volume().RemoveTree(unpinned_path);
      !status.ok() && !status.IsPathNotFound())
    return status;
  return resolved.mount->array().committer().Settle();
}

Status CheckVacant(const ResolvedPath& resolved) {
  const Volume& volume = resolved.mount->volume();
  KVRAID_RETURN_IF_ERROR(resolved.mount->mirror().CheckName(resolved.path));
  KVRAID_RETURN_IF_ERROR(
      resolved.mount->mirror().Follow(ChildOf(resolved.path, kCurrentName)));
  std::vector<std::string> names;
  const bool vacant =
      !resolved.Exists() ||
      (!resolved.path.empty() && volume.List(resolved.path, &names).ok() &&
       names.empty());
  return vacant ? Status::OK()
                : Status::InvalidArgument(OnHost(resolved), "exists already");
}

Status MoveOnArray(const ResolvedPath& from, const ResolvedPath& to) {
  if (from.path == kHiddenDirectory || from.path == kPinnedDirectory)
    return Status::InvalidArgument(OnHost(from), "is KVRAID's own");
  KVRAID_RETURN_IF_ERROR(CheckVacant(to));
  return Move(from, to.path);
}

Status WriteUpload(const ResolvedPath& file, uint64_t offset,
                   std::string_view bytes) {
  if (!IsWithin(file.path, kPinnedDirectory))
    return Status::InvalidArgument(file.path, "is not an upload");
  Mount& mount = *file.mount;
  // Wait for room as new data does. A file that is named like a table or a WAL
  // would otherwise be allowed to use the reserves.
  KVRAID_RETURN_IF_ERROR(mount.collector().AwaitRoom(
      SpacePriority::kNewValues, bytes.size(), /*may_compact=*/true));
  KVRAID_RETURN_IF_ERROR(mount.volume().MakeDirectory(ParentOf(file.path)));
  std::unique_ptr<rocksdb::FSWritableFile> writer;
  KVRAID_RETURN_IF_ERROR(OpenWritableFile(file, {}, /*keep=*/true, &writer));
  if (writer->GetFileSize({}, nullptr) < offset)
    return Status::IOError("the part that was copied has been lost");
  KVRAID_RETURN_IF_ERROR(writer->Truncate(offset, {}, nullptr));
  KVRAID_RETURN_IF_ERROR(writer->Append(bytes, {}, nullptr));
  return writer->Close({}, nullptr);
}

}  // namespace kvraid
