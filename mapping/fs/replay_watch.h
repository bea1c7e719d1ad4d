// Notices reads that fail while a database is being recovered, so that the open
// can be failed whatever RocksDB made of them.
//
// RocksDB may take a failed read of a WAL or a MANIFEST for the end of that
// log, depending on `wal_recovery_mode`, `paranoid_checks` and
// `best_efforts_recovery`. It would then delete the rest. But the array has
// checksums and an ordered log of its own, so its files never end in a torn
// record: a failed read always hides data.

#ifndef KVRAID_MAPPING_FS_REPLAY_WATCH_H_
#define KVRAID_MAPPING_FS_REPLAY_WATCH_H_

#include "devices/base/status.h"

namespace kvraid {

// Each thread has a watch of its own, since recovery runs on the thread that
// opens the database.
class ReplayWatch {
 public:
  // Starts a watch, in place of any that this thread has.
  static void Begin();
  // Whether this thread has a watch, and so is recovering a database.
  static bool IsOn();
  // Records a failed read. Does nothing unless a watch has begun.
  static void OnFailure(const Status& status);
  // Ends the watch, if there is one, and returns its first failure.
  static Status End();
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_REPLAY_WATCH_H_
