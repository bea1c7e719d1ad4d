#include "mapping/mount/snapshots.h"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <map>
#include <set>

#include "devices/base/mix.h"
#include "devices/base/random_id.h"
#include "kvraid/settings/text.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/directory/other_directories.h"
#include "mapping/value_files/boundaries.h"

namespace kvraid {
namespace {

// A pin for the next holder has this bit, then some bits of the stamp's hash,
// and then the directory's inode.
constexpr uint64_t kForNextHolder = HostLocks::kPinLimit / 2;
constexpr int kInodeBits = 36;
constexpr uint64_t kInodeMask = (uint64_t{1} << kInodeBits) - 1;

using CopiedName = Volume::CopiedName;

// Returns the name of a snapshot's single value file, before
// SplitIntoValueFiles().
std::string UnsplitValueFileName() { return ValueFileName(0, 0); }

// The directories that a database's files are in.
struct Sources {
  std::string database;
  std::string wals;
  bool wals_found = true;
  std::vector<std::string> tables;
  // Whether the WALs in this directory belong to another database that is being
  // copied. That database's copy has them, as of the moment when it is made.
  bool without_wals = false;
};

// Picks the files of a snapshot from `catalog`, and the names that they get.
Status Plan(const Sources& sources, SnapshotFor use, const Catalog& catalog,
            std::vector<CopiedName>* copied) {
  const NameTable& names = catalog.names();
  if (!sources.database.empty() && names.Find(sources.database) == kNoInode)
    return ErrnoStatus(sources.database, ENOENT);
  const bool has_values =
      names.Find(ChildOf(sources.database, kValuesName)) != kNoInode;
  if (has_values && !sources.wals_found)
    return Status::IOError(sources.database, "its WALs cannot be found");
  if (use != SnapshotFor::kReading && !sources.wals_found)
    return Status::InvalidArgument(
        sources.database + " has WALs or tables that are not on the array",
        "`kvraid export` makes a whole copy of it");
  std::map<std::string, InodeId> picked;
  // `rename` gives an empty name to what is to be left out.
  const auto pick = [&](const std::string& directory, const auto& rename) {
    for (const std::string& name : names.Children(directory)) {
      const InodeId id = names.Find(ChildOf(directory, name));
      const Inode& inode = *catalog.Find(id);
      if (inode.kind != InodeKind::kDirectory)
        picked.emplace(rename(name, inode), id);
    }
  };

  pick(sources.database, [&](const std::string& name, const Inode& inode) {
    if (name == kValuesName) return UnsplitValueFileName();
    const bool left_out =
        name == kLockName || name == kWalDirectoryName ||
        name == kTableDirectoriesName ||
        (has_values && inode.refers_to_store()) ||
        (IsWalName(name) && (has_values || sources.without_wals)) ||
        (name.starts_with("LOG") && use != SnapshotFor::kCopyingTree);
    return left_out ? "" : name;
  });
  pick(sources.wals, [&](const std::string& name, const Inode& inode) {
    if (!IsWalName(name) || sources.without_wals ||
        (has_values && inode.size == 0))
      return std::string();
    return has_values ? CarriedWalName(*WalNumberOf(name), inode.size) : name;
  });
  for (const std::string& directory : sources.tables)
    pick(directory, [](const std::string& name, const Inode&) {
      return IsTablePath(name) ? name : "";
    });
  picked.erase("");
  for (const auto& [name, id] : picked)
    copied->push_back({name, id, IsTablePath(name)});
  return Status::OK();
}

Status FindSources(Array& array, const std::string& directory,
                   Sources* sources) {
  sources->database = directory;
  KVRAID_RETURN_IF_ERROR(
      FindWalsToCopy(array, directory, &sources->wals, &sources->wals_found));
  return FindTableDirectories(array.volume(), directory, &sources->tables);
}

Status CopyDirectories(Array& array, const std::string& from,
                       const std::string& to, SnapshotFor use) {
  const std::vector<std::string> directories =
      DirectoriesOf(array.volume(), from, use);
  std::vector<Sources> all(directories.size());
  std::set<std::string> wal_directories;
  for (size_t i = 0; i < all.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(FindSources(array, directories[i], &all[i]));
    if (all[i].wals != directories[i]) wal_directories.insert(all[i].wals);
  }
  for (Sources& sources : all) {
    sources.without_wals = sources.wals == sources.database &&
                           wal_directories.contains(sources.database);
    const std::string copy =
        sources.database == from
            ? to
            : ChildOf(to, sources.database.substr(
                              from.empty() ? 0 : from.size() + 1));
    KVRAID_RETURN_IF_ERROR(array.volume().MakeCopy(
        copy, [&](const Catalog& catalog, std::vector<CopiedName>* names) {
          return Plan(sources, use, catalog, names);
        }));
    if (use == SnapshotFor::kCopyingTree)
      KVRAID_RETURN_IF_ERROR(SplitIntoValueFiles(array, copy));
  }
  return Status::OK();
}

// Returns boundaries that stand in for those of an earlier copy, since a
// snapshot cannot save its own for the next one. They are multiples of a power
// of two that depends on `end` alone, and so stay the same until the groups'
// ids have doubled.
std::vector<GroupId> RoundBoundaries(GroupId end) {
  constexpr GroupId kFiles = 32;
  std::vector<GroupId> boundaries;
  const GroupId step = std::bit_ceil(end / kFiles + 1);
  for (GroupId boundary = step; boundary < end + step; boundary += step)
    boundaries.push_back(boundary);
  return boundaries;
}

}  // namespace

uint64_t NewPin() { return RandomId() % kForNextHolder | HostLocks::kLeastPin; }

uint64_t PinForNextHolder(uint64_t stamp, InodeId directory) {
  return kForNextHolder | (Mix(stamp) << kInodeBits) % kForNextHolder |
         (directory & kInodeMask);
}

Status TakeSnapshotsForEarlierReaders(Array& array) {
  const HostLocks& locks = array.directory().locks();
  std::vector<uint64_t> pins;
  KVRAID_RETURN_IF_ERROR(locks.FindPins(&pins));
  for (const uint64_t pin : pins) {
    if (std::string directory;
        pin == PinForNextHolder(locks.found_stamp(), pin) &&
        array.volume().FindName(pin & kInodeMask, &directory))
      KVRAID_RETURN_IF_ERROR(
          TakeDirectorySnapshot(array, directory, pin, SnapshotFor::kReading));
  }
  return Status::OK();
}

Status TakeDirectorySnapshot(Array& array, const std::string& directory,
                             uint64_t pin, SnapshotFor use) {
  Volume& volume = array.volume();
  const std::string path = PinnedPath(pin);
  if (volume.Exists(path)) return Status::OK();
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume.Stat(directory, &info));
  if (info.kind != InodeKind::kDirectory)
    return ErrnoStatus(directory, ENOTDIR);
  KVRAID_RETURN_IF_ERROR(volume.MakeDirectory(kPinnedDirectory));
  // The snapshot gets its name last, so that it is whole or absent.
  const std::string draft = path + "." + Hex(RandomId());
  Status status = CopyDirectories(array, directory, draft, use);
  if (status.ok()) status = volume.Rename(draft, path);
  if (!status.ok()) volume.RemoveTree(draft).PermitUncheckedError();
  // Another thread may have made it meanwhile.
  return volume.Exists(path) ? Status::OK() : status;
}

std::vector<std::string> DirectoriesOf(const Volume& volume,
                                       const std::string& top,
                                       SnapshotFor use) {
  std::vector<std::string> directories = {top};
  for (size_t i = 0; use == SnapshotFor::kCopyingTree && i < directories.size();
       ++i) {
    for (const DirectoryEntry& entry : volume.Entries(directories[i])) {
      if (entry.kind == InodeKind::kDirectory && entry.path != kHiddenDirectory)
        directories.push_back(entry.path);
    }
  }
  return directories;
}

Status FindWalsToCopy(Array& array, const std::string& directory,
                      std::string* wal_directory, bool* sure) {
  *wal_directory = directory;
  *sure = true;
  // A copy that has never been opened has its WALs beside it.
  const bool has_opened =
      array.volume().Exists(ChildOf(directory, kLockName)) ||
      array.volume().Exists(ChildOf(directory, kValuesName));
  return has_opened ? FindWalDirectory(array, directory, wal_directory, sure)
                    : Status::OK();
}

Status SplitIntoValueFiles(Array& array, const std::string& snapshot) {
  if (!IsWithin(snapshot, kPinnedDirectory))
    return Status::InvalidArgument(snapshot, "is not a snapshot");
  Volume& volume = array.volume();
  const std::string unsplit = ChildOf(snapshot, UnsplitValueFileName());
  PathInfo info;
  std::unique_ptr<ValueStore> store;
  if (!volume.Stat(unsplit, &info).ok()) return Status::OK();
  KVRAID_RETURN_IF_ERROR(OpenStoreOf(volume, unsplit, &store));
  KVRAID_RETURN_IF_ERROR(store->SealAll());
  const Address end = info.range.end;
  KVRAID_RETURN_IF_ERROR(ForEachValueFile(
      *store, end,
      [end](const GroupWalk& groups) {
        return ChooseBoundaries(groups, RoundBoundaries(end.group));
      },
      [&](const std::string& name, AddressRange range,
          std::span<const ValueGroup>) {
        const std::string path = ChildOf(snapshot, name);
        return volume.Exists(path) ? Status::OK()
                                   : volume.Refer(path, InodeKind::kValueFile,
                                                  info.store, range);
      }));
  return volume.Remove(unsplit);
}

bool DeleteUnpinned(Array& array) {
  // A process takes its pin before it asks for a snapshot. So with the names
  // listed before the pins, no snapshot that is wanted can seem unpinned.
  std::vector<std::string> names;
  std::vector<uint64_t> pins;
  if (!array.volume().List(kPinnedDirectory, &names).ok() || names.empty() ||
      !array.directory().locks().FindPins(&pins).ok())
    return false;
  bool deleted = false;
  for (const std::string& name : names) {
    uint64_t pin = 0;
    if (!ParseHex(name.substr(0, name.find('.')), &pin) ||
        std::ranges::count(pins, pin) == 0)
      deleted |=
          array.volume().RemoveTree(ChildOf(kPinnedDirectory, name)).ok();
  }
  return deleted;
}

}  // namespace kvraid
