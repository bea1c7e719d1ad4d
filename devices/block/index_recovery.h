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
  // Keys whose entries in the log are not to be believed, or are only notes.
  // Their true state must be logged before any block is used again.
  std::vector<std::string> misstated_keys;
  // A crash tears the last writes, but damage to ones that were durable looks
  // the same. So these keys, or with a page missing any key, may have been
  // lost.
  std::set<std::string, std::less<>> unverified_keys;
  bool log_is_whole = true;
};

// Rebuilds the index from its log, writing nothing. The only values it reads
// are those of the last flush, to tell whether they arrived.
Status RecoverIndex(Medium& medium, const Superblock& superblock, IndexLog& log,
                    RecoveredIndex* index);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_INDEX_RECOVERY_H_
