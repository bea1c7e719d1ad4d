// Moving a database between plain RocksDB and an array.

#ifndef KVRAID_PLUGIN_ADMIN_TRANSFER_H_
#define KVRAID_PLUGIN_ADMIN_TRANSFER_H_

#include <cstdint>
#include <string>

#include "devices/base/status.h"
#include "kvraid/progress.h"

namespace kvraid {

struct TransferReport {
  uint64_t column_families = 0;
  uint64_t keys = 0;
  uint64_t bytes = 0;
};

// Each copies the latest state of every column family to `target`, which must
// not exist and appears only when it is whole. The source is only read.

// With `files_mode`, the copy is not packed.
Status ImportDatabase(const std::string& source, const std::string& target,
                      bool files_mode, const Progress& progress,
                      TransferReport* report);
// The source may also be a checkpoint that was taken out of an array.
Status ExportDatabase(const std::string& source, const std::string& target,
                      const Progress& progress, TransferReport* report);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_TRANSFER_H_
