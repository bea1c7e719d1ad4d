// Reads the edits in a database's WALs without opening the database, and so
// without its comparator. It follows two-phase commits, and finds the
// transactions that are still prepared.

#ifndef KVRAID_MAPPING_GC_WAL_REPLAY_H_
#define KVRAID_MAPPING_GC_WAL_REPLAY_H_

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "mapping/encoding/edits.h"
#include "mapping/tree/prepared.h"

namespace rocksdb {
class FileSystem;
}

namespace kvraid {

// Reads the WALs in `directory` as a recovery would. `apply`, unless null, is
// given the edits in the order in which they took effect, with their stored
// values and any locations. The transactions that are left prepared are added
// to `prepared`.
Status ReplayWals(rocksdb::FileSystem& files, const std::string& directory,
                  const std::function<Status(std::span<const Edit>)>& apply,
                  PreparedTransactions* prepared);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_WAL_REPLAY_H_
