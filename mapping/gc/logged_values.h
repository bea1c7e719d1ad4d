// The values that a database's WALs refer to, superseded or not. They are live
// if the database archives its WALs, since GetUpdatesSince() may then be asked
// for them.
//
// RocksDB applies WAL_ttl_seconds and WAL_size_limit_MB only now and then, and
// measures a WAL that has locations in place of the values. So the limits are
// applied here, with the sizes of the values included.

#ifndef KVRAID_MAPPING_GC_LOGGED_VALUES_H_
#define KVRAID_MAPPING_GC_LOGGED_VALUES_H_

#include <string>
#include <vector>

#include "kvraid/gc/liveness_scan.h"
#include "mapping/gc/directory_image.h"

namespace kvraid {

class LoggedValues {
 public:
  // Opens the WALs of the database in `directory`, leaving out any that have
  // expired. The result is empty if the database archives nothing. Returns Busy
  // if a file has been deleted since `catalog` was copied.
  static Status Take(Array& array, const Catalog& catalog,
                     const std::string& directory, LoggedValues* logged);

  bool empty() const { return wals_.empty(); }
  // Gives `scan` the locations in the WALs, newest first, until the archive's
  // size limit is reached.
  Status Count(LivenessScan& scan) const;

 private:
  std::vector<DirectoryImage::Entry> wals_;  // The newest first.
  size_t unarchived_ = 0;  // How many of the first `wals_` are not archived.
  uint64_t most_bytes_ = UINT64_MAX;  // WAL_size_limit_MB, in bytes.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_LOGGED_VALUES_H_
