// The two directories that the array keeps for itself, under ".kvraid". One has
// removed directories, while they can still be recovered, and the other has the
// snapshots of directories that other processes read. They have no
// placeholders, and RocksDB is not shown them. Paths here are relative to the
// array's root.

#ifndef KVRAID_MAPPING_DIRECTORY_HIDDEN_DIRECTORIES_H_
#define KVRAID_MAPPING_DIRECTORY_HIDDEN_DIRECTORIES_H_

#include <string>
#include <vector>

#include "kvraid/store/volume.h"

namespace kvraid {

inline constexpr std::string_view kHiddenDirectory = ".kvraid";
// Holds the directories whose placeholders were removed on the host.
inline constexpr std::string_view kRemovedDirectory = ".kvraid/removed";
// Holds what is kept for other processes, under the numbers of their pins. See
// HostLocks::Pin().
inline constexpr std::string_view kPinnedDirectory = ".kvraid/pinned";

inline bool IsHidden(std::string_view path) {
  return IsWithin(path, kHiddenDirectory);
}

struct RemovedDirectory {
  std::string path;
  std::string former_path;
  // When it was set aside, in seconds since 1970. That is when a holder of the
  // array noticed the removal, which may be long after `rm`.
  uint64_t time = 0;
};

// Moves the directory at `path` into kRemovedDirectory, and sets `removed` to
// its new path.
Status SetAside(Volume& volume, const std::string& path, std::string* removed);
// Returns the directories in kRemovedDirectory, in the order of their `time`.
// Those that were set aside in the same second are in no useful order.
std::vector<RemovedDirectory> ListRemoved(const Volume& volume);

// Returns the path of the directory that is kept under `pin`.
std::string PinnedPath(uint64_t pin);

// Returns what to call the directory at `path` in a message.
std::string DescribeDirectory(const std::string& path);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_HIDDEN_DIRECTORIES_H_
