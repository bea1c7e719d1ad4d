#include "kvraid/store/volume.h"

#include <algorithm>
#include <cerrno>
#include <climits>
#include <deque>

#include "devices/base/unix_time.h"

namespace kvraid {

Status Volume::Stat(std::string_view path, PathInfo* info) const {
  MutexLock lock(op_log_.mutex());
  return StatLocked(path, info);
}

Status Volume::List(std::string_view directory, std::vector<std::string>* names,
                    std::string_view end) const {
  MutexLock lock(op_log_.mutex());
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(StatLocked(directory, &info));
  if (info.kind != InodeKind::kDirectory)
    return ErrnoStatus(directory, ENOTDIR);
  *names = op_log_.catalog().names().Children(directory, end);
  return Status::OK();
}

std::vector<DirectoryEntry> Volume::Entries(std::string_view directory) const {
  std::vector<std::string> names;
  std::vector<DirectoryEntry> entries;
  List(directory, &names).PermitUncheckedError();
  for (const std::string& name : names) {
    if (DirectoryEntry entry{{}, name, ChildOf(directory, name)};
        Stat(entry.path, &entry).ok())
      entries.push_back(std::move(entry));
  }
  return entries;
}

bool Volume::FindName(InodeId inode, std::string* path) const {
  if (inode == kNoInode) path->clear();
  const Catalog catalog = op_log_.CopyCatalog();
  for (const auto& [name, id] : catalog.names().entries()) {
    if (id != inode) continue;
    *path = name;
    return true;
  }
  return inode == kNoInode;
}

Status Volume::MakeDirectory(std::string_view path) {
  PathInfo info;
  if (!Stat(path, &info).ok()) {
    KVRAID_RETURN_IF_ERROR(MakeDirectory(ParentOf(path)));
    MutexLock lock(op_log_.mutex());
    KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(path.size()));
    KVRAID_RETURN_IF_ERROR(CheckTarget(path, &info));
    if (info.inode == kNoInode) MakeInode(path, InodeKind::kDirectory);
  }
  return info.kind == InodeKind::kDirectory ? Status::OK()
                                            : ErrnoStatus(path, ENOTDIR);
}

Status Volume::RemoveDirectory(std::string_view path) {
  return Unlink(path, /*directory=*/true);
}

Status Volume::Remove(std::string_view path) {
  return Unlink(path, /*directory=*/false);
}

Status Volume::RemoveTree(const std::string& path) {
  // The paths in the order of removal, each with whether it is a directory.
  std::deque<std::pair<std::string, bool>> to_remove;
  {
    const Catalog catalog = op_log_.CopyCatalog();
    const Inode* top = catalog.Find(catalog.names().Find(path));
    if (top == nullptr) return ErrnoStatus(path, ENOENT);
    to_remove.emplace_back(path, top->kind == InodeKind::kDirectory);
    std::vector<std::string> references;
    catalog.names().ForEachBelow(
        path, [&](const std::string& name, InodeId id) {
          const Inode& inode = *catalog.Find(id);
          if (inode.refers_to_store()) return references.push_back(name);
          to_remove.emplace_front(name, inode.kind == InodeKind::kDirectory);
        });
    for (const std::string& name : references)
      to_remove.emplace_front(name, false);
  }
  for (const auto& [name, directory] : to_remove) {
    if (Status status = Unlink(name, directory);
        !status.ok() && !status.IsPathNotFound())
      return status;
  }
  return Status::OK();
}

Status Volume::Touch(std::string_view path) {
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(StatLocked(path, &info));
  op_log_.Log({Op::kTouch, {info.inode, UnixTime()}});
  return op_log_.failure();
}

Status Volume::Unlink(std::string_view path, bool directory) {
  PathInfo info;
  // This check comes before AwaitLogSpace(), so that removing an absent path
  // does not make the array ready for writing.
  KVRAID_RETURN_IF_ERROR(Stat(path, &info));
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(path.size()));
  KVRAID_RETURN_IF_ERROR(StatLocked(path, &info));
  if (directory != (info.kind == InodeKind::kDirectory)) {
    return ErrnoStatus(path, directory ? ENOTDIR : EISDIR);
  }
  if (path.empty()) return ErrnoStatus("the array's root", EBUSY);
  if (directory && !op_log_.catalog().names().Children(path).empty()) {
    return ErrnoStatus(path, ENOTEMPTY);
  }
  op_log_.Log({Op::kUnlink, {}, path});
  DropIfUnused(info.inode);
  return op_log_.failure();
}

Status Volume::Rename(std::string_view from, std::string_view to) {
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(from.size() + to.size()));
  PathInfo source;
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(StatLocked(from, &source));
  KVRAID_RETURN_IF_ERROR(CheckTarget(to, &old));
  if (from == to) return Status::OK();
  if (to.starts_with(ChildOf(from, ""))) return ErrnoStatus(to, EINVAL);
  const bool directory = source.kind == InodeKind::kDirectory;
  if (old.inode != kNoInode &&
      directory != (old.kind == InodeKind::kDirectory)) {
    return ErrnoStatus(to, directory ? ENOTDIR : EISDIR);
  }
  if (!op_log_.catalog().names().Children(to).empty()) {
    return ErrnoStatus(to, ENOTEMPTY);
  }
  op_log_.Log({Op::kRename, {}, from, to});
  DropIfUnused(old.inode);
  return op_log_.failure();
}

Status Volume::Link(std::string_view from, std::string_view to) {
  PathInfo source;
  KVRAID_RETURN_IF_ERROR(Stat(from, &source));
  // Each name of a store has an inode of its own, because the collector
  // identifies a database by that inode.
  if (source.store != kNoInode) {
    if (source.kind == InodeKind::kValues)
      source.range = {{}, {op_log_.NextGroup()}};
    return Refer(to, source.kind, source.store, source.range);
  }
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(to.size()));
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(StatLocked(from, &source));
  KVRAID_RETURN_IF_ERROR(CheckTarget(to, &old));
  if (source.kind != InodeKind::kFile) return ErrnoStatus(from, EISDIR);
  if (old.inode != kNoInode) return ErrnoStatus(to, EEXIST);
  op_log_.Log({Op::kLink, {source.inode}, to});
  return op_log_.failure();
}

Status Volume::Refer(std::string_view path, InodeKind kind, InodeId store,
                     AddressRange range) {
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(path.size()));
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(CheckTarget(path, &old));
  if (old.inode != kNoInode) return ErrnoStatus(path, EEXIST);
  if (store == kNoInode) {
    store = MakeInode("", InodeKind::kStore);
  } else if (const Inode* found = op_log_.catalog().Find(store);
             found == nullptr || found->links == 0) {
    return ErrnoStatus(path, ENOENT);
  }
  // The inode gets its name last, so that a crash leaves it whole or absent.
  op_log_.Log({Op::kLink, {NewReference(kind, store, range)}, path});
  return op_log_.failure();
}

InodeId Volume::NewReference(InodeKind kind, InodeId store,
                             AddressRange range) {
  const InodeId inode = MakeInode("", kind);
  op_log_.Log(ReferOp(inode, store, range));
  return inode;
}

Status Volume::Clone(std::string_view from, std::string_view to,
                     uint64_t size) {
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(to.size()));
  PathInfo source;
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(StatLocked(from, &source));
  KVRAID_RETURN_IF_ERROR(CheckTarget(to, &old));
  if (old.inode != kNoInode) return ErrnoStatus(to, EEXIST);
  if (size == 0 || source.size < size) return ErrnoStatus(from, EINVAL);
  op_log_.Log({Op::kLink, {NewClone(source.inode, size)}, to});
  return op_log_.failure();
}

InodeId Volume::NewClone(InodeId file, uint64_t size) {
  const InodeId inode = MakeInode("", InodeKind::kFile);
  if (size == 0) return inode;
  op_log_.Seal(op_log_.catalog().Find(file)->extents.back().second);
  op_log_.Log({Op::kShare, {inode, file, 0, kGroupIdLimit}});
  op_log_.Log({Op::kTruncate, {inode, size}});
  return inode;
}

Status Volume::MakeCopy(const std::string& to, const CopyPlan& plan) {
  constexpr size_t kBytesOfOpsPerName = 160;
  MutexLock lock(op_log_.mutex());
  const Catalog& catalog = op_log_.catalog();
  std::vector<CopiedName> names;
  size_t needed = to.size();
  // All the ops must be logged without releasing the mutex. AwaitLogSpace() may
  // release it, so the plan is made again until it fits the room reserved.
  for (size_t reserved = 0; reserved < needed;) {
    if (needed > op_log_.budget().staging_size() / 2)
      return Status::NotSupported("it has too many files to be copied at once",
                                  "raise staging_size");
    KVRAID_RETURN_IF_ERROR(
        op_log_.AwaitLogSpace(reserved = needed + needed / 2));
    names.clear();
    KVRAID_RETURN_IF_ERROR(plan(catalog, &names));
    needed = to.size();
    for (const CopiedName& copied : names)
      needed += to.size() + copied.name.size() + kBytesOfOpsPerName;
  }
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(CheckTarget(to, &old));
  if (old.inode != kNoInode) return ErrnoStatus(to, EEXIST);
  MakeInode(to, InodeKind::kDirectory);
  for (auto [name, inode, link] : names) {
    const Inode& source = *catalog.Find(inode);
    if (source.refers_to_store()) {
      inode = NewReference(InodeKind::kValueFile, source.store,
                           source.kind == InodeKind::kValueFile
                               ? source.range
                               : AddressRange{{}, {catalog.next_group()}});
    } else if (!link) {
      inode = NewClone(inode, source.size);
    }
    op_log_.Log({Op::kLink, {inode}, ChildOf(to, name)});
  }
  return op_log_.failure();
}

Status Volume::Create(std::string_view path, InodeKind kind,
                      std::unique_ptr<Handle>* handle) {
  handle->reset();
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(path.size()));
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(CheckTarget(path, &old));
  if (old.inode != kNoInode && old.kind == InodeKind::kDirectory) {
    return ErrnoStatus(path, EISDIR);
  }
  const InodeId inode = MakeInode(path, kind);
  KVRAID_RETURN_IF_ERROR(op_log_.failure());
  *handle = NewHandle(inode);
  DropIfUnused(old.inode);
  return Status::OK();
}

Status Volume::Open(std::string_view path, std::unique_ptr<Handle>* handle) {
  handle->reset();
  MutexLock lock(op_log_.mutex());
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(StatLocked(path, &info));
  if (info.kind == InodeKind::kDirectory) return ErrnoStatus(path, EISDIR);
  *handle = NewHandle(info.inode);
  return Status::OK();
}

std::unique_ptr<Volume::Handle> Volume::Open(InodeId inode) {
  MutexLock lock(op_log_.mutex());
  const Inode* found = op_log_.catalog().Find(inode);
  // An inode with neither a link nor a handle is being dropped.
  if (found == nullptr || (found->links == 0 && !handles_.contains(inode)))
    return nullptr;
  return NewHandle(inode);
}

Status Volume::CreateScratchStore(std::unique_ptr<Handle>* handle) {
  handle->reset();
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
  const InodeId inode = MakeInode("", InodeKind::kStore);
  KVRAID_RETURN_IF_ERROR(op_log_.failure());
  *handle = NewHandle(inode);
  return Status::OK();
}

std::unique_ptr<Volume::Handle> Volume::NewHandle(InodeId inode) {
  ++handles_[inode];
  return std::unique_ptr<Handle>(new Handle(*this, inode));
}

Status Volume::StatLocked(std::string_view path, PathInfo* info) const {
  *info = {};
  if (path.empty()) return Status::OK();
  const InodeId id = op_log_.catalog().names().Find(path);
  const Inode* inode = op_log_.catalog().Find(id);
  if (inode == nullptr) return ErrnoStatus(path, ENOENT);
  *info = {id,           inode->kind,  inode->size, inode->modified,
           inode->links, inode->store, inode->range};
  return Status::OK();
}

Status Volume::CheckTarget(std::string_view path, PathInfo* old) const {
  if (path.empty()) return ErrnoStatus("the array's root", EISDIR);
  if (path.size() > PATH_MAX) return ErrnoStatus(path, ENAMETOOLONG);
  KVRAID_RETURN_IF_ERROR(StatLocked(ParentOf(path), old));
  if (old->kind != InodeKind::kDirectory) return ErrnoStatus(path, ENOTDIR);
  StatLocked(path, old).PermitUncheckedError();
  return Status::OK();
}

InodeId Volume::MakeInode(std::string_view path, InodeKind kind) {
  const InodeId inode = op_log_.catalog().next_inode();
  op_log_.Log(
      {Op::kMakeInode, {inode, static_cast<uint8_t>(kind), UnixTime()}, path});
  return inode;
}

void Volume::DropIfUnused(InodeId inode) {
  const Inode* found = op_log_.catalog().Find(inode);
  if (found == nullptr || found->links > 0 || handles_.contains(inode)) return;
  const InodeId store = found->store;
  // A large store is released a slice at a time, so that no put waits for all
  // of it.
  constexpr size_t kGroupsPerOp = 512;
  while (found->store_groups.size() > kGroupsPerOp) {
    auto store_group = found->store_groups.end();
    for (size_t i = 0; i < kGroupsPerOp; ++i) --store_group;
    StoreGroupList last;
    for (; store_group != found->store_groups.end(); ++store_group)
      last.Remove(store_group->first);
    if (!op_log_.AwaitLogSpace(last.size()).ok()) return;
    op_log_.Log(last.AsReplacement(inode));
    op_log_.Yield();
    if (!op_log_.AwaitLogSpace().ok()) return;
    found = op_log_.catalog().Find(inode);
  }
  op_log_.Log({Op::kDropInode, {inode}});
  DropIfUnused(store);
}

void Volume::Close(InodeId inode) {
  if (op_log_.owner().in_child()) return;
  MutexLock lock(op_log_.mutex());
  // AwaitLogSpace() may release the mutex, so the handle is counted until after
  // it.
  const bool may_drop = handles_[inode] == 1 &&
                        op_log_.catalog().Find(inode)->links == 0 &&
                        op_log_.AwaitLogSpace().ok();
  if (--handles_[inode] > 0) return;
  handles_.erase(inode);
  if (may_drop) DropIfUnused(inode);
}

}  // namespace kvraid
