#include "plugin/admin/directories.h"

#include <cerrno>

#include "mapping/directory/hidden_directories.h"
#include "mapping/fs/array_file_system.h"
#include "mapping/fs/array_files.h"
#include "mapping/mount/snapshots.h"

namespace kvraid {
namespace {

std::string OnHost(const Place& place) {
  return ChildOf(place.mount->array().path(), place.path);
}

Status Move(const Place& from, const std::string& to) {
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

Status RemoveFromArray(const Place& place) {
  if (IsHidden(place.path) && !IsWithin(place.path, kRemovedDirectory))
    return Status::InvalidArgument(OnHost(place), "is KVRAID's own");
  // Nothing pins it there, so it goes even if this is cut short.
  const std::string doomed = PinnedPath(NewPin());
  KVRAID_RETURN_IF_ERROR(Move(place, doomed));
  if (Status status = place.mount->volume().RemoveTree(doomed);
      !status.ok() && !status.IsPathNotFound())
    return status;
  return place.mount->array().committer().Settle();
}

Status CheckVacant(const Place& place) {
  const Volume& volume = place.mount->volume();
  KVRAID_RETURN_IF_ERROR(place.mount->mirror().CheckName(place.path));
  KVRAID_RETURN_IF_ERROR(
      place.mount->mirror().Follow(ChildOf(place.path, "CURRENT")));
  PathInfo info;
  std::vector<std::string> names;
  const bool vacant = !volume.Stat(place.path, &info).ok() ||
                      (!place.path.empty() &&
                       volume.List(place.path, &names).ok() && names.empty());
  return vacant ? Status::OK()
                : Status::InvalidArgument(OnHost(place), "exists already");
}

Status MoveOnArray(const Place& from, const Place& to) {
  if (from.path == kHiddenDirectory || from.path == kPinnedDirectory)
    return Status::InvalidArgument(OnHost(from), "is KVRAID's own");
  KVRAID_RETURN_IF_ERROR(CheckVacant(to));
  return Move(from, to.path);
}

Status WriteUpload(const Place& file, uint64_t offset, std::string_view bytes) {
  if (!IsWithin(file.path, kPinnedDirectory))
    return Status::InvalidArgument(file.path, "is not an upload");
  Mount& mount = *file.mount;
  // A table or a WAL would get at the reserves by its name.
  KVRAID_RETURN_IF_ERROR(mount.collector().AwaitRoom(
      Claimant::kNewValues, bytes.size(), /*may_compact=*/true));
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
