#ifndef KVRAID_MAPPING_MOUNT_PLACEHOLDER_H_
#define KVRAID_MAPPING_MOUNT_PLACEHOLDER_H_

#include <map>
#include <string>

#include "devices/base/status.h"
#include "kvraid/log/name_table.h"

namespace kvraid {

// A placeholder is a directory on the host that stands for one on an array, so
// that ordinary tools have something to see, link to, rename and remove. Its
// file KVRAID says which directory that is.
//
// That of a database also has files that stop plain RocksDB. CURRENT names a
// MANIFEST whose comparator has an explanation for a name, which RocksDB prints
// as it refuses. DestroyDB deletes those two, so a directory stands where a new
// database's first MANIFEST would go.
//
// Paths here are the host's.
struct Placeholder {
  enum class State {
    kAbsent,
    kUnreadable,  // Or it has lost its file KVRAID, and kept the others.
    kOriginal,
    kCopy,  // It was made by `cp` or the like, and has no data behind it.
  };

  static Placeholder Read(const std::string& path);
  bool is_known() const { return state >= State::kOriginal; }

  State state = State::kAbsent;
  uint64_t array_id = 0;
  InodeId directory = kNoInode;
};

// Makes the directory too, but not its parents.
Status WritePlaceholder(const std::string& path, uint64_t array_id,
                        InodeId directory);
// Adds or removes a database's files. It leaves a plain database as it is.
Status MarkAsDatabase(const std::string& path, bool is_database);
// Removes its files, and the directory if that leaves it empty.
Status RemovePlaceholder(const std::string& path);
// The same for every one below `root`, and for the files of `root` itself.
Status RemoveAllPlaceholders(const std::string& root);

// The placeholders below `root`, by their paths from there.
std::map<std::string, Placeholder> FindPlaceholders(const std::string& root);

// Whether plain RocksDB has made a database of its own in `path`.
bool HasPlainDatabase(const std::string& path);
// Whether `path` has what is left of the files that were to stop it.
bool WasMarkedAsDatabase(const std::string& path);
// Whether any placeholder may have a file of this name.
bool IsNameInPlaceholder(std::string_view name);
// Whether `name` in the directory `path` is a placeholder's, or was left by a
// plain RocksDB that it stopped.
bool IsPlaceholderFile(const std::string& path, std::string_view name);

// A number that tells `file` and its directory from copies of them, and that
// stays the same when they are renamed.
uint64_t IdentityOnHost(const std::string& file);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_PLACEHOLDER_H_
