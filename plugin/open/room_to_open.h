#ifndef KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_
#define KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_

#include <rocksdb/options.h>

#include "mapping/mount/mount.h"

namespace kvraid {

// Before a database at `resolved` is opened for writing. A new one gets NoSpace
// if the array is full. One that exists always opens: if not even the collector
// can make room to flush what its WALs have, `options` is changed to leave that
// for later.
Status MakeRoomToOpen(const ResolvedPath& resolved, bool exists,
                      size_t families, rocksdb::DBOptions* options);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_
