#ifndef KVRAID_KVRAID_LOG_NAME_TABLE_H_
#define KVRAID_KVRAID_LOG_NAME_TABLE_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "kvraid/log/cow_map.h"

namespace kvraid {

using InodeId = uint64_t;
inline constexpr InodeId kNoInode = 0;

// "a/b" for "a/b/c", and "" for "a".
std::string_view ParentOf(std::string_view path);
// "c" for "a/b/c", and "a" for "a".
std::string_view NameOf(std::string_view path);
// "a/b" from "a" and "b", and "b" from "" and "b".
std::string ChildOf(std::string_view directory, std::string_view name);
// Whether `path` is `directory`, or lies below it.
bool IsWithin(std::string_view path, std::string_view directory);

// The array's paths, as "db/000004.log". The root is "", and has no entry.
class NameTable {
 public:
  using Entries = CowMap<std::string, InodeId, 256>;

  const Entries& entries() const { return entries_; }
  InodeId Find(std::string_view path) const;
  // The last components of the paths directly below `directory`. With `end`,
  // only those that sort before it.
  std::vector<std::string> Children(std::string_view directory,
                                    std::string_view end = {}) const;

  // Calls `visit` with each path below `directory` and its inode, parents
  // first.
  template <typename Visitor>
  void ForEachBelow(std::string_view directory, Visitor visit) const {
    const std::string prefix = ChildOf(directory, "");
    for (auto entry = entries_.LowerBound(prefix);
         entry != entries_.end() && entry->first.starts_with(prefix); ++entry)
      visit(entry->first, entry->second);
  }

  // Each returns the inode that lost a name, if any.
  InodeId Put(std::string_view path, InodeId inode);
  InodeId Erase(std::string_view path);
  // Moves `from` and all below it. Nothing is below `to`.
  InodeId Rename(std::string_view from, std::string_view to);

 private:
  Entries entries_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_NAME_TABLE_H_
