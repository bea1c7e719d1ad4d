#ifndef KVRAID_PLUGIN_ENV_GUEST_DB_H_
#define KVRAID_PLUGIN_ENV_GUEST_DB_H_

// A database that is open for reading, on an array that this process does not
// hold. RocksDB is shown a snapshot in place of its directory, so it stays as
// it was when it was opened, whichever processes write it afterwards.

#include <rocksdb/db.h>

#include <functional>
#include <memory>
#include <string>

#include "mapping/values/values.h"

namespace kvraid {

// It lasts as long as either of these does.
struct GuestSnapshot {
  std::shared_ptr<rocksdb::FileSystem> files;  // Shows it as the database was.
  std::shared_ptr<RemoteStore> store;          // Null unless it refers to one.
  InodeId store_id = kNoInode;
};
Status TakeGuestSnapshot(const rocksdb::DBOptions& options,
                         const std::string& name, GuestSnapshot* taken);

// Opens a database with the options that it is given. `store` is null unless
// the snapshot refers to one.
using GuestOpener = std::function<Status(
    const rocksdb::DBOptions&, const std::shared_ptr<RemoteStore>& store)>;

// Takes the snapshot, has `open` put the database into `db`, and wraps that.
// With `flush`, the snapshot has a writer's writes that have no WAL too.
Status OpenAsGuest(const rocksdb::DBOptions& options, const std::string& name,
                   bool flush, const GuestOpener& open, rocksdb::DB** db);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ENV_GUEST_DB_H_
