#ifndef KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_
#define KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_

#include <rocksdb/options.h>

#include "mapping/mount/mount.h"

namespace kvraid {

// About what a column family takes on the array before it has any data: its
// options, and a first table.
inline constexpr uint64_t kBytesPerFamily = 32 << 10;

// Before a database at `place` is opened for writing. A new one gets NoSpace if
// the array is full. One that exists always opens: if not even the collector
// can make room to flush what its WALs have, `options` is changed to leave that
// for later.
Status MakeRoomToOpen(const Place& place, bool exists, size_t families,
                      rocksdb::DBOptions* options);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_OPEN_ROOM_TO_OPEN_H_
