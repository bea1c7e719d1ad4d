// The changes that an operator makes to an array's files and directories, with
// `kvraid rm`, `mv` and `cp`. A removal or a move is atomic, and is durable
// when it returns.

#ifndef KVRAID_PLUGIN_ADMIN_DIRECTORIES_H_
#define KVRAID_PLUGIN_ADMIN_DIRECTORIES_H_

#include <string>

#include "mapping/mount/mount.h"

namespace kvraid {

// Deletes a file, or a directory and all that is in it, for good. It refuses a
// database that is open for writing.
Status RemoveFromArray(const ResolvedPath& resolved);
// Renames a file or a directory, with the same refusal. Nothing may be at `to`
// but an empty directory. `from` may be in the array's hidden directories.
Status MoveOnArray(const ResolvedPath& from, const ResolvedPath& to);

// Fails unless a new file or directory can be given this path. The name must be
// allowed, and nothing may be there but an empty directory.
Status CheckVacant(const ResolvedPath& resolved);

// Writes `bytes` at `offset` in a file that is being uploaded, and drops
// whatever the file had from there on, so that the call can be repeated. The
// file must be below kPinnedDirectory. The write is not durable until the
// upload is moved into place.
Status WriteUpload(const ResolvedPath& file, uint64_t offset,
                   std::string_view bytes);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_DIRECTORIES_H_
