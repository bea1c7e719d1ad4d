#ifndef KVRAID_DEVICES_BASE_HOST_FILES_H_
#define KVRAID_DEVICES_BASE_HOST_FILES_H_

#include <functional>
#include <string>
#include <string_view>

#include "devices/base/status.h"

namespace kvraid {

// Small files on the host. Root may run a command on a user's array, so what
// these make belongs to the owner of the directory that it is made in.

// Absolute, with links resolved, even one to a path that does not exist yet. It
// has no trailing slash.
std::string CanonicalPath(const std::string& path);

// Returns `path` without "." and ".." components or doubled slashes, by looking
// at its text alone.
std::string NormalPath(const std::string& path);
// Whether there is anything at `path`, a broken link included.
bool ExistsOnHost(const std::string& path);

// If this process is root's, gives `path` the owner and the group of `model`.
void InheritOwner(const std::string& path, const std::string& model);
// The same, with its directory as the model.
void InheritOwner(const std::string& path);

// Each of these is atomic and durable.
Status ReplaceHostFile(const std::string& path, std::string_view bytes);
// `compose` is given the path of the new file, which is still empty.
Status ReplaceHostFile(
    const std::string& path,
    const std::function<std::string(const std::string& draft)>& compose);
// A directory that exists is no error.
Status MakeHostDirectory(const std::string& path);
// Makes the latest change to the name `path` durable.
Status SyncNameOf(const std::string& path);

// Differs each time the machine starts. Empty if it cannot be told.
std::string BootId();

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_HOST_FILES_H_
