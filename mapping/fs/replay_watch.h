#ifndef KVRAID_MAPPING_FS_REPLAY_WATCH_H_
#define KVRAID_MAPPING_FS_REPLAY_WATCH_H_

#include "devices/base/status.h"

namespace kvraid {

// As RocksDB opens a database it may take a failed read of a WAL or a MANIFEST
// for the end of that log, depending on `wal_recovery_mode`, `paranoid_checks`
// and `best_efforts_recovery`. It would then delete the rest. But the array has
// checksums and an ordered log of its own, so its files never end in a torn
// record: a failed read always hides data. This notes the failure, so that the
// open can be failed whatever RocksDB made of it.
//
// Recovery runs on the thread that opens, and the watch is that thread's.
class ReplayWatch {
 public:
  static void Begin();
  // Whether this thread is recovering a database.
  static bool IsOn();
  // Does nothing unless a watch has begun.
  static void OnFailure(const Status& status);
  // Ends the watch, if there is one, and returns its first failure.
  static Status End();
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_REPLAY_WATCH_H_
