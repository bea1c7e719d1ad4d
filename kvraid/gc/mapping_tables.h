#ifndef KVRAID_KVRAID_GC_MAPPING_TABLES_H_
#define KVRAID_KVRAID_GC_MAPPING_TABLES_H_

#include <vector>

#include "kvraid/gc/liveness_scan.h"

namespace kvraid {

// What the collector needs of the layer above it, which alone knows what is
// live. A store's mappings are those of every database and copy that refers to
// it, whether open or closed. Thread-safe.
class MappingTables {
 public:
  struct Activity {
    uint64_t changes = 0;  // Rises with anything that may have made garbage.
    uint64_t reads = 0;    // Roughly. It tells an idle store from a busy one.
    // Rises when a compaction may find more than the last one could: with each
    // write, and when a pause ends.
    uint64_t writes = 0;
  };

  virtual ~MappingTables() = default;

  virtual Activity ActivityOf(InodeId store) = 0;

  // Gives `scan` every location in `store` that anyone can read now, or could
  // read after a crash. When it succeeds, whatever superseded the other records
  // is in the array's log. It may flush memtables only if it is `urgent`. Busy
  // means that it should succeed in a moment.
  virtual Status Count(InodeId store, bool urgent, LivenessScan& scan) = 0;

  // Whether one lookup tells if a record is dead. That is so while one open
  // database has the store to itself, and nobody reads an older state.
  virtual bool CanProbe(InodeId store) = 0;
  // Removes those of `records` that such lookups prove dead, if any. Unless it
  // is to try `all`, it looks only at keys that were written lately.
  virtual void DropDead(InodeId store, bool all,
                        std::vector<LocatedRecord>* records) = 0;

  // Waits until the application's rate limiter allows that much.
  virtual void Pace(InodeId store, uint64_t bytes) = 0;

  // The last resort before a write is refused. Has the open databases flush and
  // compact what may hide garbage: expired values, and the trees' own.
  virtual void Compact() = 0;
  // After that: deletes something that is kept only in case it is wanted back.
  // False if there is no such thing.
  virtual bool Discard() = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_MAPPING_TABLES_H_
