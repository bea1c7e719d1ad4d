// The interface by which the collector asks the layer above it what is live,
// since only that layer can read the trees. A store's mappings are those of
// every database and copy that refers to it, whether open or closed.
// mapping/gc/databases.h has the implementation.

#ifndef KVRAID_KVRAID_GC_MAPPING_TABLES_H_
#define KVRAID_KVRAID_GC_MAPPING_TABLES_H_

#include <vector>

#include "kvraid/gc/liveness_scan.h"

namespace kvraid {

// Thread-safe.
class MappingTables {
 public:
  // Counters, of which only the changes between two calls have a meaning.
  struct Activity {
    uint64_t changes = 0;  // Rises with anything that may have made garbage.
    uint64_t reads = 0;    // Approximate. It tells idle stores from busy ones.
    // Rises when a compaction may find more garbage than the last one could:
    // with each write, and when a pause of background work ends.
    uint64_t writes = 0;
  };

  virtual ~MappingTables() = default;

  virtual Activity ActivityOf(InodeId store) = 0;

  // Gives `scan` every location in `store` that anyone can read now, or could
  // read after a crash. When it succeeds, the writes that superseded all other
  // records are in the op log. liveness_scan.h relies on both. It may flush
  // memtables only if `urgent` is set. Returns Busy if a retry should succeed
  // in a moment.
  virtual Status Count(InodeId store, bool urgent, LivenessScan& scan) = 0;

  // Whether one lookup of its key tells if a record is dead. That is so while
  // one open database has the store to itself, and nobody reads an older state.
  virtual bool CanProbe(InodeId store) = 0;
  // Removes from `records` those that such lookups prove dead, which may be
  // none. Unless `all` is set, it looks up only keys that were written lately.
  virtual void DropDead(InodeId store, bool all,
                        std::vector<LocatedRecord>* records) = 0;

  // Waits until the application's rate limiter allows `bytes` to be written.
  virtual void Pace(InodeId store, uint64_t bytes) = 0;

  // Has the open databases flush and compact whatever may hide garbage: expired
  // values, and the obsolete entries of the trees themselves. It is a last
  // resort before a write is refused.
  virtual void Compact() = 0;
  // Deletes something that is kept only in case it is wanted back, such as a
  // removed directory. Returns false if there is no such thing. It is the last
  // resort after Compact().
  virtual bool Discard() = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_MAPPING_TABLES_H_
