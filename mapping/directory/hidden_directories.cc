#include "mapping/directory/hidden_directories.h"

#include <algorithm>

#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

// A removed directory's name is its inode's number, a dash, and its former path
// with kSlash for each slash. So a process that only reads can work out the
// name before any holder has moved the directory.
constexpr std::string_view kSlash = "%2F";
constexpr size_t kLongestFormerPath = 1000;

std::string Replaced(std::string text, std::string_view from,
                     std::string_view to) {
  for (size_t at = 0; (at = text.find(from, at)) != std::string::npos;
       at += to.size())
    text.replace(at, from.size(), to);
  return text;
}

std::string FormerPathIn(std::string_view name) {
  return Replaced(std::string(name.substr(name.find('-') + 1)), kSlash, "/");
}

}  // namespace

Status SetAside(Volume& volume, const std::string& path, std::string* removed) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume.Stat(path, &info));
  *removed =
      ChildOf(kRemovedDirectory,
              std::to_string(info.inode) + "-" +
                  Replaced(path.substr(0, kLongestFormerPath), "/", kSlash));
  KVRAID_RETURN_IF_ERROR(volume.MakeDirectory(kRemovedDirectory));
  KVRAID_RETURN_IF_ERROR(volume.Touch(path));
  return volume.Rename(path, *removed);
}

std::vector<RemovedDirectory> ListRemoved(const Volume& volume) {
  std::vector<RemovedDirectory> removed;
  for (const DirectoryEntry& entry : volume.Entries(kRemovedDirectory))
    removed.push_back({entry.path, FormerPathIn(entry.name), entry.modified});
  std::ranges::stable_sort(removed, {}, &RemovedDirectory::time);
  return removed;
}

std::string PinnedPath(uint64_t pin) {
  return ChildOf(kPinnedDirectory, Hex(pin));
}

std::string DescribeDirectory(const std::string& path) {
  if (path.empty()) return "the array's root";
  if (IsWithin(path, kPinnedDirectory))
    return "a copy that another process is reading";
  if (IsWithin(path, kRemovedDirectory))
    return "the removed " + FormerPathIn(path.substr(std::min(
                                path.size(), kRemovedDirectory.size() + 1)));
  return path;
}

}  // namespace kvraid
