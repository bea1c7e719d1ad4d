// Finds room on the array for what RocksDB writes as it opens a database. A
// full array must not keep an existing database from opening, since deleting
// keys is how the application frees space.

#ifndef KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_
#define KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_

#include <rocksdb/options.h>

#include "mapping/mount/mount.h"

namespace kvraid {

// Waits for room to open the database at `resolved` for writing, with that many
// column `families`. If the array is full, a new database gets NoSpace. One
// that `exists` never does: if not even the collector can make room to flush
// what its WALs hold, `options` is changed to leave that flush for later.
Status MakeRoomToOpen(const ResolvedPath& resolved, bool exists,
                      size_t families, rocksdb::DBOptions* options);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_
