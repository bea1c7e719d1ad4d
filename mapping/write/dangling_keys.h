// Deleting table files can uncover older entries, whose records may have been
// collected. Plain RocksDB would give those old values back. Here the keys are
// deleted, as the caller meant them to be.

#ifndef KVRAID_MAPPING_WRITE_DANGLING_KEYS_H_
#define KVRAID_MAPPING_WRITE_DANGLING_KEYS_H_

#include <rocksdb/convenience.h>

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// Either end may be null.
struct KeyRange {
  const Slice* start = nullptr;
  const Slice* limit = nullptr;
};

// Deletes the keys in `range` whose records are gone. Both of its ends are
// included, and either may be null. It reads each record there.
Status PurgeDanglingKeys(Tree& tree, const Values& values, const Family& family,
                         const KeyRange& range = {});

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_DANGLING_KEYS_H_
