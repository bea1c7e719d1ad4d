#ifndef KVRAID_PLUGIN_ADMIN_REPAIR_H_
#define KVRAID_PLUGIN_ADMIN_REPAIR_H_

#include <cstdint>
#include <string>
#include <vector>

#include "devices/base/progress.h"
#include "devices/base/status.h"

namespace kvraid {

struct MappingRepairReport {
  bool was_sound = false;  // And so it was left alone.
  uint64_t records = 0;    // In its groups.
  uint64_t restored = 0;   // Records that were newer than what their key had.
  // Records of keys for which a small value, a merge or a deletion was
  // salvaged, and tentative ones of keys for which anything was. That was kept,
  // though it cannot be known which came later.
  uint64_t uncertain = 0;
  uint64_t unreadable_groups = 0;
  std::vector<std::string> unreadable_files;  // In whole or in part.
  std::vector<std::string> renamed_families;  // Their names were lost.
};

// The last resort for a packed database whose LSM tree is damaged, or with
// `force` seems not to be. It salvages the table files and logs that can be
// read, and then points each key in the groups at its newest record. If it is
// cut short, the database does not open until it has been run again. It refuses
// while missing devices may have what it cannot read.
Status RepairMapping(const std::string& path, bool force,
                     const Progress& progress, MappingRepairReport* report);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_REPAIR_H_
