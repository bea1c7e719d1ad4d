// Reads and writes placeholders. A placeholder is a directory on the host that
// stands for one on an array, so that ordinary tools have something to see,
// link to, rename and remove. Its file named KVRAID says which directory it
// stands for. Paths here are the host's.
//
// A database's placeholder also has files that stop plain RocksDB. CURRENT
// names a MANIFEST whose comparator has an explanation for a name, which
// RocksDB prints as it refuses to open. DestroyDB deletes those two files, so
// there is also a subdirectory where a new database's first MANIFEST would go.

#ifndef KVRAID_MAPPING_MOUNT_PLACEHOLDER_H_
#define KVRAID_MAPPING_MOUNT_PLACEHOLDER_H_

#include <map>
#include <string>

#include "devices/base/status.h"
#include "kvraid/log/name_table.h"

namespace kvraid {

// What is found at one path on the host.
struct Placeholder {
  enum class State {
    kAbsent,
    // Its file KVRAID cannot be read, or has gone while its CURRENT remains.
    kUnreadable,
    kOriginal,
    kCopy,  // It was made by `cp` or the like, and has no data behind it.
  };

  static Placeholder Read(const std::string& path);
  // Whether `array_id` and `directory` could be read.
  bool is_known() const { return state >= State::kOriginal; }

  State state = State::kAbsent;
  uint64_t array_id = 0;
  InodeId directory = kNoInode;
};

// Writes the placeholder for `directory` at `path`. It makes the host's
// directory if need be, but not its parents.
Status WritePlaceholder(const std::string& path, uint64_t array_id,
                        InodeId directory);
// Adds or removes the files that stop plain RocksDB. Does nothing if `path` has
// a plain database.
Status MarkAsDatabase(const std::string& path, bool is_database);
// Removes a placeholder's files, and its directory if that leaves it empty.
Status RemovePlaceholder(const std::string& path);
// Removes every placeholder below `root`, and the placeholder files in `root`
// itself.
Status RemoveAllPlaceholders(const std::string& root);

// Returns the readable placeholders below `root`, by their paths relative to
// it. It does not follow symbolic links.
std::map<std::string, Placeholder> FindPlaceholders(const std::string& root);

// Whether plain RocksDB has made a database of its own in `path`.
bool HasPlainDatabase(const std::string& path);
// Whether `path` still has the MANIFEST that MarkAsDatabase() wrote to stop
// plain RocksDB.
bool WasMarkedAsDatabase(const std::string& path);
// Whether any placeholder may have a file of this name.
bool IsNameInPlaceholder(std::string_view name);
// Whether the file `name` in the directory `path` is a placeholder's, or was
// left by a plain RocksDB that the placeholder stopped.
bool IsPlaceholderFile(const std::string& path, std::string_view name);

// Returns a number that tells `file` and its directory from copies of them, and
// that stays the same when they are renamed. Returns 0 on an error.
uint64_t IdentityOnHost(const std::string& file);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_PLACEHOLDER_H_
