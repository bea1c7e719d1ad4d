// Cleans up after table files have been deleted, as by DeleteFilesInRange().
// That can uncover older entries, whose records may have been collected. Plain
// RocksDB would give those old values back. Here such keys are deleted, as the
// caller meant them to be.

#ifndef KVRAID_MAPPING_WRITE_DANGLING_KEYS_H_
#define KVRAID_MAPPING_WRITE_DANGLING_KEYS_H_

#include <rocksdb/convenience.h>

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// A range of keys that includes both of its ends. A null end is unbounded.
struct KeyRange {
  const Slice* start = nullptr;
  const Slice* limit = nullptr;
};

// Deletes the keys in `range` whose records have been collected, unless they
// are written again meanwhile. To find them it reads every record in the range.
Status PurgeDanglingKeys(Tree& tree, const Values& values, const Family& family,
                         const KeyRange& range = {});

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_DANGLING_KEYS_H_
