#include "devices/base/host_files.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "devices/base/file_descriptor.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

std::string DirectoryOf(const std::string& path) {
  return fs::path(path).parent_path();
}

// Replaces the first link in `path` by its target. Returns false if there is
// none. The links that are not broken must have been resolved already.
bool FollowBrokenLink(fs::path* path) {
  fs::path followed;
  bool found = false;
  for (const fs::path& name : *path) {
    followed /= name;
    std::error_code error;
    const fs::path target =
        found ? fs::path() : fs::read_symlink(followed, error);
    if (target.empty()) continue;
    followed = followed.parent_path() / target;
    found = true;
  }
  *path = followed;
  return found;
}

}  // namespace

std::string CanonicalPath(const std::string& path) {
  constexpr int kMostLinks = 40;
  std::error_code error;
  fs::path resolved = fs::absolute(path, error);
  for (int links = 0; links < kMostLinks; ++links) {
    fs::path further = fs::canonical(resolved, error);
    const bool exists = !error;
    if (!exists) further = fs::weakly_canonical(resolved, error);
    resolved = error ? resolved.lexically_normal() : further;
    if (exists || !FollowBrokenLink(&resolved)) break;
  }
  std::string canonical = resolved;
  while (canonical.size() > 1 && canonical.back() == '/') canonical.pop_back();
  return canonical;
}

std::string NormalPath(const std::string& path) {
  return fs::path(path).lexically_normal();
}

bool ExistsOnHost(const std::string& path) {
  struct stat info {};
  return lstat(path.c_str(), &info) == 0;
}

bool IsHostDirectory(const std::string& path) {
  struct stat info {};
  return lstat(path.c_str(), &info) == 0 && S_ISDIR(info.st_mode);
}

void InheritOwner(const std::string& path, const std::string& model) {
  struct stat info {};
  // A failure is ignored: it means that the file system has no real owners.
  if (geteuid() == 0 && stat(model.c_str(), &info) == 0)
    std::ignore = lchown(path.c_str(), info.st_uid, info.st_gid);
}

void InheritOwner(const std::string& path) {
  InheritOwner(path, DirectoryOf(path));
}

Status ReplaceHostFile(const std::string& path, std::string_view bytes) {
  return ReplaceHostFile(path, [bytes](const std::string& /*draft*/) {
    return std::string(bytes);
  });
}

Status ReplaceHostFile(
    const std::string& path,
    const std::function<std::string(const std::string& draft)>& compose) {
  const std::string draft = path + ".new";
  unlink(draft.c_str());
  const FileDescriptor fd(
      open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644));
  if (!fd.valid()) return ErrnoStatus(path, errno);
  InheritOwner(draft);
  const std::string bytes = compose(draft);
  errno = ENOSPC;  // A short write sets no errno, and means a full disk.
  if (write(fd.get(), bytes.data(), bytes.size()) != std::ssize(bytes) ||
      fsync(fd.get()) != 0 || std::rename(draft.c_str(), path.c_str()) != 0) {
    Status status = ErrnoStatus(path, errno);
    unlink(draft.c_str());
    return status;
  }
  return SyncNameOf(path);
}

Status MakeHostDirectory(const std::string& path) {
  if (mkdir(path.c_str(), 0755) == 0) {
    InheritOwner(path);
    return SyncNameOf(path);
  }
  if (errno != EEXIST) return ErrnoStatus(path, errno);
  return IsHostDirectory(path) ? Status::OK() : ErrnoStatus(path, ENOTDIR);
}

Status SyncNameOf(const std::string& path) {
  const std::string name = DirectoryOf(path);
  const FileDescriptor directory(open(name.c_str(), O_RDONLY | O_CLOEXEC));
  return directory.valid() && fsync(directory.get()) == 0
             ? Status::OK()
             : ErrnoStatus(name, errno);
}

std::string BootId() {
  const FileDescriptor file(
      open("/proc/sys/kernel/random/boot_id", O_RDONLY | O_CLOEXEC));
  char id[64];
  return {id, static_cast<size_t>(
                  std::max<ssize_t>(0, read(file.get(), id, sizeof id)))};
}

}  // namespace kvraid
