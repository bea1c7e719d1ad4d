#include "mapping/mount/host_mirror.h"

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <deque>
#include <filesystem>

#include "kvraid/settings/text.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;
using State = Placeholder::State;

bool IsWithinAny(const std::string& path,
                 const std::set<std::string>& directories) {
  return std::ranges::any_of(directories, [&](const std::string& directory) {
    return IsWithin(path, directory);
  });
}

// Returns "a", "a/b" and "a/b/c" for "a/b/c".
std::vector<std::string> PrefixesOf(const std::string& path) {
  std::vector<std::string> prefixes;
  for (std::string_view rest = path; !rest.empty(); rest = ParentOf(rest))
    prefixes.emplace_back(rest);
  std::ranges::reverse(prefixes);
  return prefixes;
}

}  // namespace

std::string HostMirror::OnHost(const std::string& path) const {
  return path.empty() ? array_.path() : ChildOf(array_.path(), path);
}

InodeId HostMirror::DirectoryAt(const std::string& path) const {
  PathInfo info;
  return volume_.Stat(path, &info).ok() && info.kind == InodeKind::kDirectory
             ? info.inode
             : kNoInode;
}

std::map<std::string, InodeId> HostMirror::Directories() const {
  const Catalog catalog = array_.op_log().CopyCatalog();
  std::map<std::string, InodeId> directories;
  for (const auto& [path, id] : catalog.names().entries()) {
    if (catalog.Find(id)->kind == InodeKind::kDirectory)
      directories.emplace_hint(directories.end(), path, id);
  }
  return directories;
}

bool HostMirror::HasOwnPlaceholder(const std::string& path,
                                   InodeId directory) const {
  const Placeholder placeholder = Placeholder::Read(OnHost(path));
  std::error_code ignored;
  return !fs::is_symlink(OnHost(path), ignored) &&
         (placeholder.state == State::kUnreadable ||
          (placeholder.state == State::kOriginal &&
           placeholder.directory == directory &&
           placeholder.array_id == array_.membership().array_id()));
}

bool HostMirror::HasChanged(const std::string& path) const {
  std::string deepest;
  InodeId directory = kNoInode;
  for (const std::string& prefix : PrefixesOf(path)) {
    const InodeId found = DirectoryAt(prefix);
    if (found == kNoInode) {
      if (IsHostDirectory(OnHost(prefix)) &&
          !IsPlaceholderFile(OnHost(deepest), NameOf(prefix)))
        return true;
      break;
    }
    deepest = prefix;
    directory = found;
  }
  return directory != kNoInode && !HasOwnPlaceholder(deepest, directory);
}

Status HostMirror::Follow(const std::string& path) {
  if (IsHidden(path)) return Status::OK();
  if (HasChanged(path)) {
    MutexLock lock(mutex_);
    // An open database goes on with its own files, whatever the host has.
    if (const std::string parent(ParentOf(path));
        is_in_use_(DirectoryAt(path) != kNoInode || parent.empty() ? path
                                                                   : parent) &&
        !IsHostDirectory(OnHost(path)))
      return Status::OK();
    KVRAID_RETURN_IF_ERROR(FollowAllLocked());
    if (!IsWithinAny(path, pending_))
      KVRAID_RETURN_IF_ERROR(CheckPlaceholders(path));
  }
  // Every open of a database begins with one of these two files.
  return NameOf(path) == kCurrentName || NameOf(path) == kLockName
             ? CheckNoPlainDatabase(std::string(ParentOf(path)))
             : Status::OK();
}

Status HostMirror::CheckNoPlainDatabase(const std::string& directory) {
  const std::string host = OnHost(directory);
  if (!HasPlainDatabase(host)) return Status::OK();
  if (!volume_.Exists(ChildOf(directory, kCurrentName)))
    return Status::IOError(
        host +
            " has a database that is on the host, and not on the KVRAID array",
        "move it out of the array's directory, and bring it in with `kvraid "
        "import`");
  // The array has a database here too. A host database that predates the
  // placeholder is only reported, by Inspect(), so that an upgrade of KVRAID
  // stops no application.
  MutexLock lock(mutex_);
  if (!WasMarkedAsDatabase(host) || is_in_use_(directory)) return Status::OK();
  return Status::IOError(
      host +
          " has a database on the host as well as the one on the KVRAID array",
      "move the host's files elsewhere, all but the one named KVRAID");
}

Status HostMirror::CheckSettled(const std::string& path) {
  if (IsHidden(path)) return Status::OK();
  MutexLock lock(mutex_);
  if (!pending_.empty() || HasChanged(path))
    KVRAID_RETURN_IF_ERROR(FollowAllLocked());
  for (const std::string& pending : pending_) {
    if (!IsHidden(pending) &&
        (IsWithin(path, pending) || IsWithin(pending, path)))
      return Status::IOError(
          OnHost(pending) + " was renamed or removed while a database was open",
          "KVRAID follows once that has been closed");
  }
  return Status::OK();
}

Status HostMirror::CheckName(const std::string& path) const {
  const std::vector<std::string_view> names = Split(path, '/');
  if (!names.empty() &&
      (IsHidden(path) || HostDirectory::IsOwnFile(names.front()) ||
       std::ranges::any_of(names, IsNameInPlaceholder)))
    return Status::InvalidArgument(OnHost(path), "is a name of KVRAID's own");
  return Status::OK();
}

Status HostMirror::CheckPlaceholders(const std::string& path) const {
  for (const std::string& prefix : PrefixesOf(path)) {
    const Placeholder placeholder = Placeholder::Read(OnHost(prefix));
    const bool ours = placeholder.array_id == array_.membership().array_id();
    const InodeId directory = DirectoryAt(prefix);
    if (placeholder.state == State::kAbsent ||
        (directory != kNoInode &&
         (!placeholder.is_known() ||
          (ours && (list_invalid_ || placeholder.directory == directory)))))
      continue;
    if (std::string former; ours && !list_invalid_ &&
                            placeholder.state == State::kOriginal &&
                            volume_.FindName(placeholder.directory, &former))
      return Status::IOError(
          OnHost(prefix) + " was renamed while a database was open",
          "KVRAID follows once that has been closed");
    return Status::IOError(
        OnHost(prefix) + " is a KVRAID placeholder with no data behind it",
        "remove it. `kvraid cp` copies a database, and `kvraid status` lists "
        "the removed ones that can be recovered");
  }
  return Status::OK();
}

Status HostMirror::Adopt(const std::string& directory) {
  if (directory.empty() || DirectoryAt(directory) != kNoInode ||
      !IsHostDirectory(OnHost(directory)))
    return Status::OK();
  KVRAID_RETURN_IF_ERROR(CheckName(directory));
  KVRAID_RETURN_IF_ERROR(volume_.MakeDirectory(directory));
  return FollowAll();
}

Status HostMirror::FollowAll() {
  KVRAID_RETURN_IF_ERROR(array_.op_log().owner().Check());
  MutexLock lock(mutex_);
  return FollowAllLocked();
}

Status HostMirror::FollowAllLocked() {
  // The host directory itself is being deleted or lost, so missing placeholders
  // mean nothing.
  if (!ExistsOnHost(array_.directory().File(HostDirectory::kDeviceList)))
    return Status::OK();
  HostScan scan;
  KVRAID_RETURN_IF_ERROR(ScanHost(&scan));
  list_invalid_ = scan.list_invalid;
  for (bool changed = true; std::exchange(changed, false);) {
    pending_.clear();
    KVRAID_RETURN_IF_ERROR(SetAsideStrays(scan, &changed));
    KVRAID_RETURN_IF_ERROR(TakeBack(scan, &changed));
  }
  if (array_.role() == Role::kReader) return Status::OK();
  // A host that is full must not keep a database from opening.
  const Status updated = UpdateHost(scan);
  if (!std::exchange(failing_, !updated.ok()) && failing_)
    array_.membership().events().Add(
        "the placeholders on the host are out of date: " + MessageOf(updated));
  return Status::OK();
}

Status HostMirror::ScanHost(HostScan* scan) const {
  const uint64_t array_id = array_.membership().array_id();
  const std::string list =
      array_.directory().File(HostDirectory::kPlaceholderList);
  std::string text;
  const Status read = ReadTextFile(list, &text);
  if (read.IsIOError() && !read.IsPathNotFound()) return read;
  std::vector<Setting> settings;
  if (read.ok() && ParseSettings(text, &settings).ok() &&
      settings.size() == 4 && settings[0].value == "1" &&
      settings[1].value == Hex(array_id)) {
    // A holder has dropped a list that was out of date, but a reader cannot.
    scan->list_invalid =
        settings[2].value != Hex(IdentityOnHost(list)) ||
        (array_.role() == Role::kReader && array_.host_epoch().was_outdated());
    for (const std::string_view word : Split(settings[3].value, ',')) {
      if (InodeId id = kNoInode; ParseHex(word, &id)) scan->listed.insert(id);
    }
    if (scan->list_invalid) scan->listed.clear();
  }
  scan->found = FindPlaceholders(array_.path());
  if (scan->list_invalid) return Status::OK();
  for (const auto& [path, placeholder] : scan->found) {
    if (placeholder.array_id == array_id && !IsHidden(path) &&
        placeholder.state == State::kOriginal &&
        (!scan->placeholder_paths.contains(placeholder.directory) ||
         DirectoryAt(path) == placeholder.directory))
      scan->placeholder_paths[placeholder.directory] = path;
  }
  return Status::OK();
}

Status HostMirror::SetAsideStrays(HostScan& scan, bool* changed) {
  std::set<std::string> strays;
  for (const auto& [path, id] : Directories()) {
    if (IsHidden(path) || IsWithinAny(path, strays)) continue;
    const bool listed = scan.listed.contains(id);
    // FindPlaceholders() skips what it cannot read, which must not count as
    // gone.
    if (listed && !scan.placeholder_paths.contains(id) &&
        HasOwnPlaceholder(path, id))
      scan.placeholder_paths[id] = path;
    const auto marked = scan.placeholder_paths.find(id);
    const bool gone = marked == scan.placeholder_paths.end();
    if (gone ? !listed : marked->second == path) continue;
    strays.insert(path);
    if (is_in_use_(path)) {
      pending_.insert(path);
      continue;
    }
    std::string removed;
    KVRAID_RETURN_IF_ERROR(SetAside(volume_, path, &removed));
    *changed = true;
    if (gone && array_.role() != Role::kReader)
      array_.membership().events().Add(
          path + " was removed on the host, and is kept for a while as " +
          removed);
  }
  return Status::OK();
}

Status HostMirror::TakeBack(const HostScan& scan, bool* changed) {
  for (const auto& [path, id] : Directories()) {
    const auto marked = scan.placeholder_paths.find(id);
    // The last test skips a directory that has come back with its parent.
    if (!IsHidden(path) || marked == scan.placeholder_paths.end() ||
        DirectoryAt(path) != id)
      continue;
    const std::string& target = marked->second;
    const std::string parent(ParentOf(target));
    const bool awaits_parent =
        std::ranges::any_of(PrefixesOf(parent), [&](const std::string& prefix) {
          const auto found = scan.found.find(prefix);
          return found != scan.found.end() &&
                 found->second.directory != DirectoryAt(prefix);
        });
    if (awaits_parent || volume_.Exists(target) ||
        !volume_.MakeDirectory(parent).ok()) {
      pending_.insert(path);
      continue;
    }
    KVRAID_RETURN_IF_ERROR(volume_.Rename(path, target));
    *changed = true;
  }
  return Status::OK();
}

Status HostMirror::UpdateHost(const HostScan& scan) {
  const uint64_t array_id = array_.membership().array_id();
  const std::map<std::string, InodeId> directories = Directories();
  std::set<InodeId> listed;
  std::set<InodeId> known;
  std::vector<std::pair<std::string, InodeId>> wanted;
  for (const auto& [path, id] : directories) {
    known.insert(id);
    if (IsWithinAny(path, pending_)) {
      if (scan.listed.contains(id)) listed.insert(id);
    } else if (!IsHidden(path)) {
      wanted.emplace_back(path, id);
    }
  }
  // The host must not run ahead of what a power cut would leave of the array.

  std::set<InodeId> all = listed;
  for (const auto& [path, id] : wanted) all.insert(id);
  if (all != scan.listed) KVRAID_RETURN_IF_ERROR(array_.committer().Sync());

  Status status = MarkAsDatabase(array_.path(), true);
  const auto succeeds = [&status](const Status& outcome) {
    if (status.ok()) status = outcome;
    return outcome.ok();
  };
  // Removes, children first, the placeholders that disagree with the array if
  // there is no valid list, and those whose directories no longer exist.
  for (auto entry = scan.found.rbegin(); entry != scan.found.rend(); ++entry) {
    const InodeId id = entry->second.directory;
    if (scan.list_invalid && entry->second.array_id == array_id &&
        entry->second.state == State::kOriginal &&
        DirectoryAt(entry->first) != id)
      succeeds(RemovePlaceholder(OnHost(entry->first)));
    const auto marked = scan.placeholder_paths.find(id);
    if (!known.contains(id) && scan.listed.contains(id) &&
        marked != scan.placeholder_paths.end() &&
        marked->second == entry->first &&
        !succeeds(RemovePlaceholder(OnHost(entry->first))))
      listed.insert(id);
  }
  // Makes the placeholders that are missing, unless another is in the way.
  for (const auto& [path, id] : wanted) {
    const Placeholder placeholder = Placeholder::Read(OnHost(path));
    const bool restored =
        scan.list_invalid && placeholder.state == State::kCopy;
    if (placeholder.is_known() && ((placeholder.directory != id && !restored) ||
                                   placeholder.array_id != array_id))
      continue;
    if (scan.listed.contains(id)) listed.insert(id);
    if (placeholder.state != State::kOriginal) {
      // If it was removed since the scan, the next scan must find it gone.
      if (placeholder.state == State::kAbsent && scan.listed.contains(id))
        continue;
      if (!succeeds(WritePlaceholder(OnHost(path), array_id, id))) continue;
    }
    listed.insert(id);
    succeeds(MarkAsDatabase(OnHost(path),
                            volume_.Exists(ChildOf(path, kCurrentName))));
  }
  // An invalid list is not replaced until all placeholders have been made anew.
  if (scan.list_invalid ? !status.ok() : listed == scan.listed) return status;
  succeeds(ReplaceHostFile(
      array_.directory().File(HostDirectory::kPlaceholderList),
      [&](const std::string& draft) {
        std::string text =
            "# KVRAID keeps this file up to date.\nformat = 1\narray = " +
            Hex(array_id) + "\nhost = " + Hex(IdentityOnHost(draft)) +
            "\ndirectories = ";
        for (const InodeId id : listed) text += Hex(id) + ",";
        return text + "\n";
      }));
  return status;
}

Status HostMirror::RenameDirectory(const std::string& from,
                                   const std::string& to, bool unless_in_use) {
  MutexLock lock(mutex_);
  KVRAID_RETURN_IF_ERROR(FollowAllLocked());
  if (unless_in_use && is_in_use_(from))
    return Status::Busy(OnHost(from), "a database is open there");
  const bool has_placeholder =
      !IsHidden(from) && HasOwnPlaceholder(from, DirectoryAt(from));
  KVRAID_RETURN_IF_ERROR(volume_.Rename(from, to));
  if (from == to) return Status::OK();
  Status status = array_.committer().Sync();
  if (status.ok() && has_placeholder) status = RenameOnHost(from, to);
  // After a failure this undoes the rename, since the placeholder has stayed.
  const Status followed = FollowAllLocked();
  return status.ok() ? followed : status;
}

Status HostMirror::RenameOnHost(const std::string& from,
                                const std::string& to) const {
  if (IsHidden(to)) {
    KVRAID_RETURN_IF_ERROR(RemoveAllPlaceholders(OnHost(from)));
    return RemovePlaceholder(OnHost(from));
  }
  // The array had nothing at `to`, except perhaps an empty directory, whose
  // placeholder must make way.
  if (Placeholder::Read(OnHost(to)).is_known())
    KVRAID_RETURN_IF_ERROR(RemovePlaceholder(OnHost(to)));
  if (std::rename(OnHost(from).c_str(), OnHost(to).c_str()) != 0)
    return ErrnoStatus(OnHost(to), errno);
  KVRAID_RETURN_IF_ERROR(SyncNameOf(OnHost(to)));
  return SyncNameOf(OnHost(from));
}

Status HostMirror::RemoveDirectory(const std::string& path) {
  MutexLock lock(mutex_);
  KVRAID_RETURN_IF_ERROR(volume_.RemoveDirectory(path));
  return FollowAllLocked();
}

std::vector<RemovedDirectory> HostMirror::Removed() {
  MutexLock lock(mutex_);
  return RemovedLocked();
}

std::vector<RemovedDirectory> HostMirror::RemovedLocked() const {
  std::vector<RemovedDirectory> all = ListRemoved(volume_);
  for (const std::string& path : pending_)
    std::erase_if(all, [&path](const RemovedDirectory& removed) {
      return IsWithin(path, removed.path);
    });
  return all;
}

bool HostMirror::PurgeOne(uint64_t removed_by) {
  MutexLock lock(mutex_);
  // A removed directory's placeholder may have been put back.
  if (!FollowAllLocked().ok()) return false;
  for (const RemovedDirectory& removed : RemovedLocked()) {
    if (removed.time > removed_by) continue;
    // The directory leaves the removed ones by one rename, so that a crash
    // cannot leave half of it to be recovered.
    const std::string doomed = ChildOf(kPinnedDirectory, NameOf(removed.path));
    if (!volume_.MakeDirectory(kPinnedDirectory).ok() ||
        !volume_.Rename(removed.path, doomed).ok())
      return false;
    array_.membership().events().Add("the removed " + removed.former_path +
                                     " is deleted for good");
    // Nothing pins it, so DeleteUnpinned() deletes whatever is left.
    volume_.RemoveTree(doomed).PermitUncheckedError();
    return true;
  }
  return false;
}

std::vector<HostMirror::Finding> HostMirror::Inspect(size_t most) {
  using Kind = Finding::Kind;
  MutexLock lock(mutex_);
  // What it leaves undone is found below.
  FollowAllLocked().PermitUncheckedError();
  std::vector<Finding> findings;
  for (const std::string& path : pending_) {
    if (!IsHidden(path)) findings.push_back({Kind::kPending, path});
  }
  for (const auto& [path, id] : Directories()) {
    if (!IsHidden(path) && !IsWithinAny(path, pending_) &&
        Placeholder::Read(OnHost(path)).state == State::kAbsent)
      findings.push_back({Kind::kUnmarked, path});
  }
  for (std::deque<std::string> queue = {""};
       !queue.empty() && findings.size() < most; queue.pop_front()) {
    const std::string& directory = queue.front();
    const std::string host = OnHost(directory);
    const Placeholder placeholder = Placeholder::Read(host);
    if (placeholder.is_known() &&
        placeholder.directory != DirectoryAt(directory)) {
      if (placeholder.state == State::kCopy || pending_.empty())
        findings.push_back({Kind::kCopy, directory});
      continue;
    }
    const bool plain = HasPlainDatabase(host);
    if (plain) findings.push_back({Kind::kPlainDatabase, directory});
    std::error_code error;
    for (fs::directory_iterator entry(host, error);
         !error && entry != fs::directory_iterator(); entry.increment(error)) {
      std::error_code ignored;
      const std::string name = entry->path().filename();
      if (entry->is_symlink(ignored) || IsPlaceholderFile(host, name) ||
          (directory.empty() && HostDirectory::IsOwnFile(name)))
        continue;
      if (entry->is_directory(ignored)) {
        queue.push_back(ChildOf(directory, name));
      } else if (!plain) {
        findings.push_back({Kind::kHostOnlyFile, ChildOf(directory, name)});
      }
    }
  }
  findings.resize(std::min(findings.size(), most));
  return findings;
}

}  // namespace kvraid
