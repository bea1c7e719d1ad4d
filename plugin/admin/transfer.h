// `kvraid import` and `kvraid export`: copying a database, key by key, from
// plain RocksDB on to an array and back.
//
// Both copy the latest state of every column family to `target`, which must not
// exist and appears only when it is whole. The source is only read. Merge
// operands are carried over as they are, since only the application can be
// trusted to apply them.

#ifndef KVRAID_PLUGIN_ADMIN_TRANSFER_H_
#define KVRAID_PLUGIN_ADMIN_TRANSFER_H_

#include <cstdint>
#include <string>

#include "devices/base/progress.h"
#include "devices/base/status.h"
#include "plugin/share/message.h"

namespace kvraid {

struct TransferReport {
  uint64_t column_families = 0;
  uint64_t keys = 0;
  uint64_t bytes = 0;  // Of keys, values and operands.
  uint64_t merge_operands = 0;
};

// Converts `report` to the JSON that the two commands print.
void DescribeTransfer(const TransferReport& report, Message* description);

// Copies `source` to `target`, which is on an array. The copy is packed, unless
// `files_mode` is set or its options rule that out.
Status ImportDatabase(const std::string& source, const std::string& target,
                      bool files_mode, const Progress& progress,
                      TransferReport* report);
// Copies `source` to a plain RocksDB database on the host. The source may also
// be a checkpoint that was taken out of an array.
Status ExportDatabase(const std::string& source, const std::string& target,
                      const Progress& progress, TransferReport* report);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_TRANSFER_H_
