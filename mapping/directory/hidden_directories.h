#ifndef KVRAID_MAPPING_DIRECTORY_HIDDEN_DIRECTORIES_H_
#define KVRAID_MAPPING_DIRECTORY_HIDDEN_DIRECTORIES_H_

// The array keeps two directories of its own, which have no placeholders, and
// which RocksDB is not shown.

#include <string>
#include <vector>

#include "kvraid/store/volume.h"

namespace kvraid {

inline constexpr std::string_view kHiddenDirectory = ".kvraid";
// Has the directories whose placeholders were removed.
inline constexpr std::string_view kRemovedDirectory = ".kvraid/removed";
// Has what is kept for other processes, under the numbers of their pins.
inline constexpr std::string_view kPinnedDirectory = ".kvraid/pinned";

inline bool IsHidden(std::string_view path) {
  return IsWithin(path, kHiddenDirectory);
}

struct RemovedDirectory {
  std::string path;
  std::string former_path;
  uint64_t time = 0;  // Of its removal, in seconds since 1970.
};

// Moves the directory at `path` among the removed ones, and gives its new path.
Status SetAside(Volume& volume, const std::string& path, std::string* removed);
// The oldest first.
std::vector<RemovedDirectory> ListRemoved(const Volume& volume);

std::string PinnedPath(uint64_t pin);

// What to call the directory at `path` in a message.
std::string DescribeDirectory(const std::string& path);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_HIDDEN_DIRECTORIES_H_
