// Opens a database for reading, on an array that this process does not hold.
//
// In place of the database's directory, RocksDB is shown a snapshot of that
// directory (see mapping/mount/snapshots.h; it is not one of RocksDB's
// snapshots). So the database stays as it was when it was opened, whichever
// processes write it afterwards.

#ifndef KVRAID_PLUGIN_ENV_GUEST_DB_H_
#define KVRAID_PLUGIN_ENV_GUEST_DB_H_

#include <rocksdb/db.h>

#include <functional>
#include <memory>
#include <string>

#include "mapping/values/values.h"

namespace kvraid {

// A snapshot of a database's directory. It lasts while `files` or `store` does.
struct GuestSnapshot {
  // Shows the snapshot's files under the database's own paths.
  std::shared_ptr<rocksdb::FileSystem> files;
  // Reads the values. Null unless the snapshot refers to a store.
  std::shared_ptr<RemoteStore> store;
  InodeId store_id = kNoInode;
};
// Takes a snapshot of the database `name`, for a Follower.
Status TakeGuestSnapshot(const rocksdb::DBOptions& options,
                         const std::string& name, GuestSnapshot* taken);

// Opens a database with the options that it is given, whose Env leads to the
// snapshot. `store` is null unless the snapshot refers to a store.
using GuestOpener = std::function<Status(
    const rocksdb::DBOptions&, const std::shared_ptr<RemoteStore>& store)>;

// Takes a snapshot of `name`, and calls `open`, which must put the database
// into `*db`. Then replaces `*db` by a wrapper that keeps the snapshot. With
// `flush`, a process that is writing the database first flushes what it has
// written without a WAL, so that the snapshot has those writes too.
Status OpenAsGuest(const rocksdb::DBOptions& options, const std::string& name,
                   bool flush, const GuestOpener& open, rocksdb::DB** db);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_GUEST_DB_H_
