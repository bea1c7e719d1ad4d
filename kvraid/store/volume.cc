#include "kvraid/store/volume.h"

#include <algorithm>
#include <cerrno>
#include <climits>
#include <ctime>
#include <deque>

namespace kvraid {

Status Volume::Stat(std::string_view path, PathInfo* info) const {
  MutexLock lock(ledger_.mutex());
  return StatLocked(path, info);
}

Status Volume::List(std::string_view directory, std::vector<std::string>* names,
                    std::string_view end) const {
  MutexLock lock(ledger_.mutex());
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(StatLocked(directory, &info));
  if (info.kind != InodeKind::kDirectory)
    return ErrnoStatus(directory, ENOTDIR);
  *names = ledger_.catalog().names().Children(directory, end);
  return Status::OK();
}

bool Volume::FindName(InodeId inode, std::string* path) const {
  if (inode == kNoInode) path->clear();
  const Catalog catalog = ledger_.CopyCatalog();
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
    MutexLock lock(ledger_.mutex());
    KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(path.size()));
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
  // Each with whether it is a directory, in the order of removal.
  std::deque<std::pair<std::string, bool>> doomed;
  {
    const Catalog catalog = ledger_.CopyCatalog();
    const Inode* top = catalog.Find(catalog.names().Find(path));
    if (top == nullptr) return ErrnoStatus(path, ENOENT);
    doomed.emplace_back(path, top->kind == InodeKind::kDirectory);
    std::vector<std::string> references;
    catalog.names().ForEachBelow(
        path, [&](const std::string& name, InodeId id) {
          const Inode& inode = *catalog.Find(id);
          if (inode.refers_to_store()) return references.push_back(name);
          doomed.emplace_front(name, inode.kind == InodeKind::kDirectory);
        });
    for (const std::string& name : references)
      doomed.emplace_front(name, false);
  }
  for (const auto& [name, directory] : doomed) {
    if (Status status = Unlink(name, directory);
        !status.ok() && !status.IsPathNotFound())
      return status;
  }
  return Status::OK();
}

Status Volume::Touch(std::string_view path) {
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom());
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(StatLocked(path, &info));
  ledger_.Log(
      {Op::kTouch, {info.inode, static_cast<uint64_t>(std::time(nullptr))}});
  return ledger_.failure();
}

Status Volume::Unlink(std::string_view path, bool directory) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(Stat(path, &info));  // Without waking the array.
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(path.size()));
  KVRAID_RETURN_IF_ERROR(StatLocked(path, &info));
  if (directory != (info.kind == InodeKind::kDirectory)) {
    return ErrnoStatus(path, directory ? ENOTDIR : EISDIR);
  }
  if (path.empty()) return ErrnoStatus("the array's root", EBUSY);
  if (directory && !ledger_.catalog().names().Children(path).empty()) {
    return ErrnoStatus(path, ENOTEMPTY);
  }
  ledger_.Log({Op::kUnlink, {}, path});
  DropIfUnused(info.inode);
  return ledger_.failure();
}

Status Volume::Rename(std::string_view from, std::string_view to) {
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(from.size() + to.size()));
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
  if (!ledger_.catalog().names().Children(to).empty()) {
    return ErrnoStatus(to, ENOTEMPTY);
  }
  ledger_.Log({Op::kRename, {}, from, to});
  DropIfUnused(old.inode);
  return ledger_.failure();
}

Status Volume::Link(std::string_view from, std::string_view to) {
  PathInfo source;
  KVRAID_RETURN_IF_ERROR(Stat(from, &source));
  // Each name has an inode of its own, by which the collector knows a database.
  if (source.store != kNoInode) {
    if (source.kind == InodeKind::kValues)
      source.range = {{}, {ledger_.NextGroup()}};
    return Refer(to, source.kind, source.store, source.range);
  }
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(to.size()));
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(StatLocked(from, &source));
  KVRAID_RETURN_IF_ERROR(CheckTarget(to, &old));
  if (source.kind != InodeKind::kFile) return ErrnoStatus(from, EISDIR);
  if (old.inode != kNoInode) return ErrnoStatus(to, EEXIST);
  ledger_.Log({Op::kLink, {source.inode}, to});
  return ledger_.failure();
}

Status Volume::Refer(std::string_view path, InodeKind kind, InodeId store,
                     AddressRange range) {
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(path.size()));
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(CheckTarget(path, &old));
  if (old.inode != kNoInode) return ErrnoStatus(path, EEXIST);
  if (store == kNoInode) {
    store = MakeInode("", InodeKind::kStore);
  } else if (const Inode* found = ledger_.catalog().Find(store);
             found == nullptr || found->links == 0) {
    return ErrnoStatus(path, ENOENT);
  }
  // It gets its name last, so that it is whole or absent.
  ledger_.Log({Op::kLink, {NewReference(kind, store, range)}, path});
  return ledger_.failure();
}

InodeId Volume::NewReference(InodeKind kind, InodeId store,
                             AddressRange range) {
  const InodeId inode = MakeInode("", kind);
  const auto& [first, end] = range;
  ledger_.Log(
      {Op::kRefer,
       {inode, store, first.group, first.position, end.group, end.position}});
  return inode;
}

Status Volume::Clone(std::string_view from, std::string_view to,
                     uint64_t size) {
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(to.size()));
  PathInfo source;
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(StatLocked(from, &source));
  KVRAID_RETURN_IF_ERROR(CheckTarget(to, &old));
  if (old.inode != kNoInode) return ErrnoStatus(to, EEXIST);
  if (size == 0 || source.size < size) return ErrnoStatus(from, EINVAL);
  ledger_.Log({Op::kLink, {NewClone(source.inode, size)}, to});
  return ledger_.failure();
}

InodeId Volume::NewClone(InodeId file, uint64_t size) {
  const InodeId inode = MakeInode("", InodeKind::kFile);
  if (size == 0) return inode;
  ledger_.Seal(ledger_.catalog().Find(file)->extents.back().second);
  ledger_.Log({Op::kShare, {inode, file, 0, kGroupIdLimit}});
  ledger_.Log({Op::kTruncate, {inode, size}});
  return inode;
}

Status Volume::MakeCopy(const std::string& to, const CopyPlan& plan) {
  constexpr size_t kBytesOfOpsPerName = 160;
  MutexLock lock(ledger_.mutex());
  const Catalog& catalog = ledger_.catalog();
  std::vector<CopiedName> names;
  size_t needed = to.size();
  for (size_t reserved = 0; reserved < needed;) {
    if (needed > ledger_.budget().staging_size() / 2)
      return Status::NotSupported("it has too many files to be copied at once",
                                  "raise staging_size");
    KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(reserved = needed + needed / 2));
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
      inode = NewReference(InodeKind::kPart, source.store,
                           source.kind == InodeKind::kPart
                               ? source.range
                               : AddressRange{{}, {catalog.next_group()}});
    } else if (!link) {
      inode = NewClone(inode, source.size);
    }
    ledger_.Log({Op::kLink, {inode}, ChildOf(to, name)});
  }
  return ledger_.failure();
}

Status Volume::Create(std::string_view path, InodeKind kind,
                      std::unique_ptr<Handle>* handle) {
  handle->reset();
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(path.size()));
  PathInfo old;
  KVRAID_RETURN_IF_ERROR(CheckTarget(path, &old));
  if (old.inode != kNoInode && old.kind == InodeKind::kDirectory) {
    return ErrnoStatus(path, EISDIR);
  }
  const InodeId inode = MakeInode(path, kind);
  KVRAID_RETURN_IF_ERROR(ledger_.failure());
  *handle = Hold(inode);
  DropIfUnused(old.inode);
  return Status::OK();
}

Status Volume::Open(std::string_view path, std::unique_ptr<Handle>* handle) {
  handle->reset();
  MutexLock lock(ledger_.mutex());
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(StatLocked(path, &info));
  if (info.kind == InodeKind::kDirectory) return ErrnoStatus(path, EISDIR);
  *handle = Hold(info.inode);
  return Status::OK();
}

std::unique_ptr<Volume::Handle> Volume::Open(InodeId inode) {
  MutexLock lock(ledger_.mutex());
  const Inode* found = ledger_.catalog().Find(inode);
  // One with neither a link nor a handle is being dropped.
  if (found == nullptr || (found->links == 0 && !handles_.contains(inode)))
    return nullptr;
  return Hold(inode);
}

Status Volume::CreateScratchStore(std::unique_ptr<Handle>* handle) {
  handle->reset();
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom());
  const InodeId inode = MakeInode("", InodeKind::kStore);
  KVRAID_RETURN_IF_ERROR(ledger_.failure());
  *handle = Hold(inode);
  return Status::OK();
}

std::unique_ptr<Volume::Handle> Volume::Hold(InodeId inode) {
  ++handles_[inode];
  return std::unique_ptr<Handle>(new Handle(*this, inode));
}

Status Volume::StatLocked(std::string_view path, PathInfo* info) const {
  *info = {};
  if (path.empty()) return Status::OK();
  const InodeId id = ledger_.catalog().names().Find(path);
  const Inode* inode = ledger_.catalog().Find(id);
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
  const InodeId inode = ledger_.catalog().next_inode();
  const auto now = static_cast<uint64_t>(std::time(nullptr));
  ledger_.Log({Op::kMakeInode, {inode, static_cast<uint8_t>(kind), now}, path});
  return inode;
}

void Volume::DropIfUnused(InodeId inode) {
  const Inode* found = ledger_.catalog().Find(inode);
  if (found == nullptr || found->links > 0 || handles_.contains(inode)) return;
  const InodeId store = found->store;
  // A large store goes a slice at a time, so that no put waits for all of it.
  constexpr size_t kPiecesPerOp = 512;
  while (found->pieces.size() > kPiecesPerOp) {
    auto piece = found->pieces.end();
    for (size_t i = 0; i < kPiecesPerOp; ++i) --piece;
    PieceList last;
    for (; piece != found->pieces.end(); ++piece) last.Remove(piece->first);
    if (!ledger_.MakeRoom(last.size()).ok()) return;
    ledger_.Log(last.AsReplacement(inode));
    ledger_.Yield();
    if (!ledger_.MakeRoom().ok()) return;
    found = ledger_.catalog().Find(inode);
  }
  ledger_.Log({Op::kDropInode, {inode}});
  DropIfUnused(store);
}

void Volume::Close(InodeId inode) {
  if (ledger_.owner().in_child()) return;
  MutexLock lock(ledger_.mutex());
  // Waiting for room lets others in, so the handle counts until after that.
  const bool may_drop = handles_[inode] == 1 &&
                        ledger_.catalog().Find(inode)->links == 0 &&
                        ledger_.MakeRoom().ok();
  if (--handles_[inode] > 0) return;
  handles_.erase(inode);
  if (may_drop) DropIfUnused(inode);
}

}  // namespace kvraid
