#ifndef KVRAID_PLUGIN_ENV_FOLLOWER_H_
#define KVRAID_PLUGIN_ENV_FOLLOWER_H_

#include <memory>
#include <string>

#include "plugin/env/guest_db.h"

namespace kvraid {

// What a secondary instance reads a packed database through, on an array that
// this process does not hold. It is shown one snapshot after another, as if
// they were one directory whose files grow. Each keeps the values of its state.
// Thread-safe, but for two calls of Advance() at once.
class Follower {
 public:
  static Status Open(const rocksdb::DBOptions& options, const std::string& name,

                     std::shared_ptr<Follower>* opened);

  rocksdb::Env* env() const { return env_.get(); }
  // Null if the database has no store.
  std::shared_ptr<RemoteStore> store() const;
  // Keeps the latest snapshot.
  std::shared_ptr<void> remote_pin() const;

  // Takes the next snapshot. The one that the instance has read stays until
  // OnCaughtUp().
  Status Advance();
  void OnCaughtUp() { last_read_ = remote_pin(); }

 private:
  class Latest;
  class Files;

  Follower(rocksdb::DBOptions options, std::string name)
      : options_(std::move(options)), name_(std::move(name)) {}

  const rocksdb::DBOptions options_;
  const std::string name_;
  std::shared_ptr<Latest> latest_;
  std::shared_ptr<void> last_read_;
  std::shared_ptr<rocksdb::Env> env_;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_FOLLOWER_H_
