// `kvraid repair`: the last resort for a packed database whose LSM tree is
// damaged. It salvages the table files and WALs that can be read, and then
// points each key that is found in the store's groups at its newest record.
// Keys whose deletions were lost may come back.
//
// If a repair is cut short, the database does not open until it has been run
// again. A repair is refused while missing devices may have what it cannot
// read.

#ifndef KVRAID_PLUGIN_ADMIN_REPAIR_H_
#define KVRAID_PLUGIN_ADMIN_REPAIR_H_

#include <cstdint>
#include <string>
#include <vector>

#include "devices/base/progress.h"
#include "devices/base/status.h"

namespace kvraid {

struct MappingRepairReport {
  // The tree was undamaged, and so was left alone.
  bool was_sound = false;
  // The number of the database's records that were found in the groups.
  uint64_t records = 0;
  // The number of records that were newer than what their key had.
  uint64_t restored = 0;
  // The number of records that were passed over in favour of a salvaged entry,
  // although it cannot be known which came later. That happens if the entry is
  // a small value, a merge or a deletion, or if the record is tentative.
  uint64_t uncertain = 0;
  uint64_t unreadable_groups = 0;
  std::vector<std::string> unreadable_files;  // In whole or in part.
  // The new names of the column families whose own names were lost.
  std::vector<std::string> renamed_families;
};

// Repairs the database at `path`, which must be closed. Without `force`, a
// database that opens and passes VerifyChecksum() is left alone.
Status RepairMapping(const std::string& path, bool force,
                     const Progress& progress, MappingRepairReport* report);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_REPAIR_H_
