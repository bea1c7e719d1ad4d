// The catalog's map from paths to inodes, and helpers for those paths. A path
// is relative to the array's root, as in "db/000004.log". The root is "", and
// has no entry.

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

// Returns "a/b" for "a/b/c", and "" for "a".
std::string_view ParentOf(std::string_view path);
// Returns "c" for "a/b/c", and "a" for "a".
std::string_view NameOf(std::string_view path);
// Returns "a/b" for "a" and "b", and "b" for "" and "b".
std::string ChildOf(std::string_view directory, std::string_view name);
// Whether `path` is `directory`, or lies below it.
bool IsWithin(std::string_view path, std::string_view directory);

// Not thread-safe.
class NameTable {
 public:
  using Entries = CowMap<std::string, InodeId, 256>;

  const Entries& entries() const { return entries_; }
  // Returns kNoInode if there is no such path.
  InodeId Find(std::string_view path) const;
  // Returns the last components of the paths directly below `directory`. If
  // `end` is given, it returns only those that sort before `end`.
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

  // Each of these three returns the inode that lost a name, or kNoInode.
  InodeId Put(std::string_view path, InodeId inode);
  InodeId Erase(std::string_view path);
  // Moves `from` and all below it to `to`, which must have nothing below it.
  InodeId Rename(std::string_view from, std::string_view to);

 private:
  Entries entries_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_NAME_TABLE_H_
