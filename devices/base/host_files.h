// Helpers for paths and small files on the host's file system. Root may run a
// command on a user's array, so a file or directory that these make belongs to
// the owner of the directory that it is made in.

#ifndef KVRAID_DEVICES_BASE_HOST_FILES_H_
#define KVRAID_DEVICES_BASE_HOST_FILES_H_

#include <functional>
#include <string>
#include <string_view>

#include "devices/base/status.h"

namespace kvraid {

// Returns `path` made absolute, with no trailing slash, and with links
// resolved, even a link to a path that does not exist yet.
std::string CanonicalPath(const std::string& path);

// Returns `path` without "." and ".." components or doubled slashes, by looking
// at its text alone.
std::string NormalPath(const std::string& path);
// Whether there is anything at `path`, a broken link included.
bool ExistsOnHost(const std::string& path);
// Whether `path` is a directory, and not a link to one.
bool IsHostDirectory(const std::string& path);

// If this process runs as root, gives `path` the owner and the group of
// `model`.
void InheritOwner(const std::string& path, const std::string& model);
// Does the same, with the directory that contains `path` as the model.
void InheritOwner(const std::string& path);

// Creates or replaces the file `path`, atomically and durably.
Status ReplaceHostFile(const std::string& path, std::string_view bytes);
// Does the same, with the bytes that `compose` returns. `draft` is the path of
// the new file, which is still empty, and will be renamed to `path`.
Status ReplaceHostFile(
    const std::string& path,
    const std::function<std::string(const std::string& draft)>& compose);
// Makes a directory, durably. It is no error if the directory exists.
Status MakeHostDirectory(const std::string& path);
// Syncs the directory that contains `path`, which makes the creation, renaming
// or removal of that name durable.
Status SyncNameOf(const std::string& path);

// Returns an id that differs each time the machine starts, or empty if it
// cannot be read.
std::string BootId();

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_HOST_FILES_H_
