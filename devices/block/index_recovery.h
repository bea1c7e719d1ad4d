// Rebuilds a block device's index and free space from its index log, as the
// device is opened. It writes nothing. block_device.h says what it trusts after
// a crash, and why.

#ifndef KVRAID_DEVICES_BLOCK_INDEX_RECOVERY_H_
#define KVRAID_DEVICES_BLOCK_INDEX_RECOVERY_H_

#include <set>
#include <string>
#include <vector>

#include "devices/block/extent_allocator.h"
#include "devices/block/index_log.h"
#include "devices/block/object_table.h"

namespace kvraid {

struct RecoveredIndex {
  ObjectTable table;
  ExtentAllocator free_space;
  // Keys whose entries in the log were rejected, or are only in trailers. Their
  // true state must be logged before any block is reused.
  std::vector<std::string> misstated_keys;
  // Keys whose last value failed its check. A crash tears the last writes, but
  // damage to writes that were durable looks the same. So these keys may have
  // lost a durable value.
  std::set<std::string, std::less<>> unverified_keys;
  // False if a page is missing, in which case any key may have been lost.
  bool log_is_whole = true;
};

// Replays `log` into `index`. The only values that it reads are those of the
// last flush and of the sync areas, to tell whether they arrived, and those of
// objects that overlap. Damage to those is no error, but a failed read is.
Status RecoverIndex(Medium& medium, const Superblock& superblock, IndexLog& log,
                    RecoveredIndex* index);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_INDEX_RECOVERY_H_
