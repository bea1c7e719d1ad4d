// Opens a packed database with all the WALs that its tables depend on.
//
// The collector frees values that only a write in the WAL has superseded, so
// the tables alone may refer to values that have gone. A checkpoint or backup
// therefore carries such a WAL under another name (see CarriedWalName()), which
// RocksDB copies even if it leaves WALs out.

#ifndef KVRAID_MAPPING_DIRECTORY_CARRIED_WALS_H_
#define KVRAID_MAPPING_DIRECTORY_CARRIED_WALS_H_

#include <rocksdb/env.h>

#include <functional>
#include <map>
#include <string>

#include "devices/base/status.h"

namespace kvraid {

// Maps the path at which RocksDB would look for a WAL to the path of the
// carried WAL.
using CarriedWals = std::map<std::string, std::string>;
// Finds the carried WALs in `database` that are longer than what
// `wal_directory`, or its archive, has of the same WAL.
Status FindCarriedWals(rocksdb::FileSystem& files, const std::string& database,
                       const std::string& wal_directory, CarriedWals* wals);
// Moves the WALs that FindCarriedWals() finds into place, and deletes the other
// carried WALs.
Status RestoreCarriedWals(rocksdb::FileSystem& files,
                          const std::string& database,
                          const std::string& wal_directory);

// Calls `read`, which reads a database's MANIFEST and then its WALs, and calls
// it again whenever one of those WALs was deleted meanwhile. Otherwise the
// reader could be left with the tables from before a flush and no WAL, and so
// with values that have gone. Returns TryAgain after 100 attempts.
Status ReadWhileWalsStay(rocksdb::FileSystem& files,
                         const std::string& wal_directory,
                         const std::function<Status()>& read);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_CARRIED_WALS_H_
