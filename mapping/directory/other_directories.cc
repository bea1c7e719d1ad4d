#include "mapping/directory/other_directories.h"

#include <algorithm>
#include <functional>

#include "kvraid/store/file.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {
namespace {

Status ReadWhole(Volume& volume, const std::string& path, std::string* bytes) {
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(volume.Open(path, &handle));
  return File(std::move(handle)).Read(0, UINT64_MAX, bytes);
}

// Appends the inode of `directory` to `text`, and makes the directory if need
// be. The inode stays the same when the directory or a parent is renamed.
Status AppendInodeOf(Volume& volume, std::string_view directory,
                     std::string* text) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume.MakeDirectory(directory));
  KVRAID_RETURN_IF_ERROR(volume.Stat(directory, &info));
  PutVarint(text, info.inode);
  return Status::OK();
}

Status SaveText(Volume& volume, const std::string& path,
                std::string_view text) {
  if (std::string saved; ReadWhole(volume, path, &saved).ok() && saved == text)
    return Status::OK();
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(volume.Create(path, InodeKind::kFile, &handle));
  File file(std::move(handle));
  KVRAID_RETURN_IF_ERROR(file.Append(text, SpacePriority::kBookkeeping));
  return file.Finish();
}

}  // namespace

Status ReadLatestOptions(Volume& volume, std::string_view directory,
                         std::string* text) {
  std::vector<std::string> names;
  text->clear();
  KVRAID_RETURN_IF_ERROR(volume.List(directory, &names));
  std::erase_if(names, std::not_fn(IsOptionsName));
  if (names.empty()) return Status::OK();
  const auto by_number = [](const std::string& name) {
    return std::pair(name.size(), name);
  };
  return ReadWhole(
      volume, ChildOf(directory, std::ranges::max(names, {}, by_number)), text);
}

std::string OptionIn(std::string_view options, std::string_view name) {
  const std::string field = std::string(" ").append(name) + "=";
  std::string value;
  const size_t start = options.find(field);
  if (start == std::string::npos) return value;
  for (size_t i = start + field.size();
       i < options.size() && options[i] != '\n'; ++i) {
    if (options[i] == '\\' && i + 1 < options.size()) ++i;
    value.push_back(options[i]);
  }
  return value;
}

bool CommentOutWalDirectory(std::span<char> options) {
  const std::string_view text(options.data(), options.size());
  if (OptionIn(text, "wal_dir").empty()) return false;
  options[text.find(" wal_dir=")] = '#';
  return true;
}

Status SaveFilesOffArray(Volume& volume, std::string_view directory) {
  std::string text;
  PutVarint(&text, UINT64_MAX);  // No directory has this inode.
  return SaveText(volume, ChildOf(directory, kWalDirectoryName), text);
}

Status SaveWalDirectory(Volume& volume, std::string_view directory,
                        std::string_view wal_directory) {
  std::string text;
  KVRAID_RETURN_IF_ERROR(AppendInodeOf(volume, wal_directory, &text));
  return SaveText(volume, ChildOf(directory, kWalDirectoryName), text);
}

Status SaveTableDirectory(Volume& volume, std::string_view directory,
                          std::string_view table_directory) {
  if (table_directory == directory) return Status::OK();
  std::vector<std::string> known;
  KVRAID_RETURN_IF_ERROR(FindTableDirectories(volume, directory, &known));
  if (std::ranges::count(known, table_directory) == 0)
    known.emplace_back(table_directory);
  std::string text;
  for (const std::string& path : known)
    KVRAID_RETURN_IF_ERROR(AppendInodeOf(volume, path, &text));
  return SaveText(volume, ChildOf(directory, kTableDirectoriesName), text);
}

Status FindTableDirectories(Volume& volume, std::string_view directory,
                            std::vector<std::string>* found) {
  std::string text;
  const Status saved =
      ReadWhole(volume, ChildOf(directory, kTableDirectoriesName), &text);
  if (!saved.ok()) return saved.IsPathNotFound() ? Status::OK() : saved;
  for (Decoder in(text); !in.empty();) {
    if (std::string path; volume.FindName(in.Varint(), &path))
      found->push_back(path);
  }
  return Status::OK();
}

Status FindWalDirectory(Array& array, std::string_view directory,
                        std::string* wal_directory, bool* sure) {
  Volume& volume = array.volume();
  *wal_directory = directory;
  *sure = true;
  std::string text;
  const Status read =
      ReadWhole(volume, ChildOf(directory, kWalDirectoryName), &text);
  if (!read.ok() && !read.IsPathNotFound()) return read;
  if (!text.empty()) {
    PathInfo info;
    const InodeId inode = Decoder(text).Varint();
    *sure = (volume.Stat(directory, &info).ok() && info.inode == inode) ||
            volume.FindName(inode, wal_directory);
    return Status::OK();
  }
  // KVRAID's first release did not record the directory, so the OPTIONS file
  // has to tell.
  KVRAID_RETURN_IF_ERROR(ReadLatestOptions(volume, directory, &text));
  text = OptionIn(text, "wal_dir");
  if (text.empty()) return Status::OK();
  const std::string root = array.path() + "/";
  const std::string saved = CanonicalPath(text) + "/";
  const std::string below =
      saved.starts_with(root) ? std::string(ParentOf(saved.substr(root.size())))
                              : "";
  *sure = saved.starts_with(root) && volume.Exists(below);
  if (*sure) *wal_directory = below;
  return Status::OK();
}

bool IsOptionsName(std::string_view name) {
  return name.starts_with("OPTIONS-") && !name.ends_with(".dbtmp");
}

}  // namespace kvraid
