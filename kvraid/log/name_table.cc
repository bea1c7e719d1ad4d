#include "kvraid/log/name_table.h"

#include <utility>

namespace kvraid {

InodeId NameTable::Find(std::string_view path) const {
  const InodeId* found = entries_.Find(path);
  return found == nullptr ? kNoInode : *found;
}

std::vector<std::string> NameTable::Children(std::string_view directory,
                                             std::string_view end) const {
  const std::string prefix = ChildOf(directory, "");
  std::vector<std::string> children;
  for (auto entry = entries_.LowerBound(prefix);
       entry != entries_.end() && entry->first.starts_with(prefix); ++entry) {
    std::string_view name = entry->first;
    name.remove_prefix(prefix.size());
    if (!end.empty() && name >= end) break;
    if (name.find('/') == std::string::npos) children.emplace_back(name);
  }
  return children;
}

InodeId NameTable::Put(std::string_view path, InodeId inode) {
  if (InodeId* known = entries_.FindToChange(path))
    return std::exchange(*known, inode);
  entries_.Insert(std::string(path), inode);
  return kNoInode;
}

InodeId NameTable::Erase(std::string_view path) {
  const InodeId inode = Find(path);
  entries_.Erase(path);
  return inode;
}

InodeId NameTable::Rename(std::string_view from, std::string_view to) {
  const std::string prefix = ChildOf(from, "");
  std::vector<Entries::Entry> moved;
  ForEachBelow(from, [&moved](const std::string& path, InodeId inode) {
    moved.emplace_back(path, inode);
  });
  for (const auto& [path, inode] : moved) entries_.Erase(path);
  for (const auto& [path, inode] : moved)
    entries_.Insert(ChildOf(to, path.substr(prefix.size())), inode);
  return Put(to, Erase(from));
}

std::string_view ParentOf(std::string_view path) {
  const size_t slash = path.rfind('/');
  return path.substr(0, slash == std::string_view::npos ? 0 : slash);
}

std::string_view NameOf(std::string_view path) {
  return path.substr(path.rfind('/') + 1);
}

bool IsWithin(std::string_view path, std::string_view directory) {
  return path.starts_with(directory) &&
         (directory.empty() || path.size() == directory.size() ||
          path[directory.size()] == '/');
}

std::string ChildOf(std::string_view directory, std::string_view name) {
  std::string path(directory);
  if (!path.empty()) path += '/';
  return path.append(name);
}

}  // namespace kvraid
