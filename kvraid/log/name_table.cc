#include "kvraid/log/name_table.h"

#include <utility>

namespace kvraid {

InodeId NameTable::Find(std::string_view path) const {
  const auto found = entries_.find(path);
  return found == entries_.end() ? kNoInode : found->second;
}

std::vector<std::string> NameTable::Children(std::string_view directory) const {
  const std::string prefix = ChildOf(directory, "");
  std::vector<std::string> children;
  for (auto entry = entries_.lower_bound(prefix);
       entry != entries_.end() && entry->first.starts_with(prefix); ++entry) {
    if (entry->first.find('/', prefix.size()) == std::string::npos) {
      children.push_back(entry->first.substr(prefix.size()));
    }
  }
  return children;
}

InodeId NameTable::Put(std::string_view path, InodeId inode) {
  return std::exchange(entries_[std::string(path)], inode);
}

InodeId NameTable::Erase(std::string_view path) {
  const auto found = entries_.find(path);
  return found == entries_.end() ? kNoInode : entries_.extract(found).mapped();
}

InodeId NameTable::Rename(std::string_view from, std::string_view to) {
  const std::string prefix = ChildOf(from, "");
  Entries moved;
  for (auto entry = entries_.lower_bound(prefix);
       entry != entries_.end() && entry->first.starts_with(prefix);
       entry = entries_.erase(entry)) {
    moved[ChildOf(to, entry->first.substr(prefix.size()))] = entry->second;
  }
  entries_.merge(moved);
  return Put(to, Erase(from));
}

std::string_view ParentOf(std::string_view path) {
  const size_t slash = path.rfind('/');
  return path.substr(0, slash == std::string_view::npos ? 0 : slash);
}

std::string_view NameOf(std::string_view path) {
  return path.substr(path.rfind('/') + 1);
}

std::string ChildOf(std::string_view directory, std::string_view name) {
  std::string path(directory);
  if (!path.empty()) path += '/';
  return path.append(name);
}

}  // namespace kvraid
