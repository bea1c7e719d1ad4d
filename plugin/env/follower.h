// The Env and the values through which a secondary instance reads a packed
// database, on an array that this process does not hold.
//
// Each catch-up takes a new snapshot of the database's directory (see
// mapping/mount/snapshots.h; it is not one of RocksDB's). The instance is shown
// one snapshot after another, as if they were a single directory whose files
// grow. Each snapshot keeps the values of its state alive.

#ifndef KVRAID_PLUGIN_ENV_FOLLOWER_H_
#define KVRAID_PLUGIN_ENV_FOLLOWER_H_

#include <memory>
#include <string>

#include "plugin/env/guest_db.h"

namespace kvraid {

// Thread-safe, except that only one thread at a time may call Advance() and
// OnCaughtUp().
class Follower {
 public:
  // Takes the first snapshot of the database `name`.
  static Status Open(const rocksdb::DBOptions& options, const std::string& name,

                     std::shared_ptr<Follower>* opened);

  // The Env to open the secondary instance with.
  rocksdb::Env* env() const { return env_.get(); }
  // Returns what reads values through the latest snapshot, or null if the
  // database has no store.
  std::shared_ptr<RemoteStore> store() const;
  // Returns a pin that keeps the latest snapshot in existence.
  std::shared_ptr<void> remote_pin() const;

  // Takes the next snapshot. The one that the instance last caught up with
  // stays until OnCaughtUp(). Fails if the database has been replaced by
  // another.
  Status Advance();
  // Says that the instance has caught up with the latest snapshot.
  void OnCaughtUp() { last_read_ = remote_pin(); }

 private:
  class Latest;
  class Files;

  Follower(rocksdb::DBOptions options, std::string name)
      : options_(std::move(options)), name_(std::move(name)) {}

  const rocksdb::DBOptions options_;
  const std::string name_;
  std::shared_ptr<Latest> latest_;
  std::shared_ptr<void> last_read_;  // Pins the snapshot last caught up with.
  std::shared_ptr<rocksdb::Env> env_;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_FOLLOWER_H_
