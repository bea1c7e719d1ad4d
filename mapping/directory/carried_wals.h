// Opening a packed database with all the WALs that its tables depend on.
//
// The collector frees values that only a write in the WAL has superseded, so
// the tables alone may refer to values that have gone. A checkpoint or backup
// therefore carries such a WAL under another name, which RocksDB copies even if
// it leaves WALs out.

#ifndef KVRAID_MAPPING_DIRECTORY_CARRIED_WALS_H_
#define KVRAID_MAPPING_DIRECTORY_CARRIED_WALS_H_

#include <rocksdb/env.h>

#include <functional>
#include <map>
#include <string>

#include "devices/base/status.h"

namespace kvraid {

// For each WAL that a copy carries more of than `wal_directory` has, the path
// that RocksDB would look for, and the path of the carried one.
using CarriedWals = std::map<std::string, std::string>;
Status FindCarriedWals(rocksdb::FileSystem& files, const std::string& database,
                       const std::string& wal_directory, CarriedWals* wals);
// Moves those into place, and deletes the others.
Status RestoreCarriedWals(rocksdb::FileSystem& files,
                          const std::string& database,
                          const std::string& wal_directory);

// Has `read` read a database's MANIFEST and then its WALs, and again for as
// long as one of those WALs is deleted meanwhile. Otherwise it could be left
// with the tables from before a flush and no WAL, and so with values that have
// gone.
Status ReadWhileWalsStay(rocksdb::FileSystem& files,
                         const std::string& wal_directory,
                         const std::function<Status()>& read);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_CARRIED_WALS_H_
