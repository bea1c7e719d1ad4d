#ifndef KVRAID_MAPPING_GC_LOGGED_VALUES_H_
#define KVRAID_MAPPING_GC_LOGGED_VALUES_H_

#include <string>
#include <vector>

#include "kvraid/gc/liveness_scan.h"
#include "mapping/gc/directory_image.h"

namespace kvraid {

// The values that a database's WALs refer to, superseded or not. They are live
// if it archives its WALs, since GetUpdatesSince() may then be asked for them.
//
// RocksDB applies WAL_ttl_seconds and WAL_size_limit_MB only now and then, and
// to the size of a WAL that has locations. So they are applied here, with the
// values counted.
class LoggedValues {
 public:
  // It has none if the database archives nothing. Busy if a file has been
  // deleted since `catalog` was copied.
  static Status Take(Array& array, const Catalog& catalog,
                     const std::string& directory, LoggedValues* logged);

  bool empty() const { return wals_.empty(); }
  Status Count(LivenessScan& scan) const;

 private:
  std::vector<DirectoryImage::Entry> wals_;  // The newest first.
  size_t unarchived_ = 0;  // How many of those are still in use.
  uint64_t most_bytes_ = UINT64_MAX;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_LOGGED_VALUES_H_
