#ifndef KVRAID_PLUGIN_ADMIN_DIRECTORIES_H_
#define KVRAID_PLUGIN_ADMIN_DIRECTORIES_H_

// Changes to an array's directories, on an operator's word. Each is atomic, and
// durable when it returns.

#include <string>

#include "mapping/mount/mount.h"

namespace kvraid {

// Both refuse an open database. They take a file too.
Status RemoveFromArray(const ResolvedPath& resolved);
// Nothing may be at `to` but an empty directory. `from` may be hidden.
Status MoveOnArray(const ResolvedPath& from, const ResolvedPath& to);

// Refuses a path that something new cannot be given.
Status CheckVacant(const ResolvedPath& resolved);

// Puts `bytes` at `offset` in a file that is being uploaded, and drops whatever
// it had from there on. This alone is not durable yet.
Status WriteUpload(const ResolvedPath& file, uint64_t offset,
                   std::string_view bytes);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_DIRECTORIES_H_
