// Acts on what a liveness scan found: saves its counts, releases the groups
// that have nothing live, and moves the live records out of victims. It changes
// only the array's own catalog, so no database can tell. It skips any group
// that has been moved or released since the scan.

#ifndef KVRAID_KVRAID_GC_MOVER_H_
#define KVRAID_KVRAID_GC_MOVER_H_

#include <atomic>
#include <span>

#include "kvraid/array.h"
#include "kvraid/gc/mapping_tables.h"
#include "kvraid/gc/victims.h"

namespace kvraid {

// Only one thread at a time may call SaveCounts() or Empty().
class Mover {
 public:
  Mover(Array& array, MappingTables& tables) : array_(array), tables_(tables) {}

  // Saves the scan's counts in the catalog. With `release`, it also releases
  // the groups in which nothing is live, without reading them.
  Status SaveCounts(InodeId store, const LivenessScan& scan, bool release);
  // Empties `taken`, which came from Take() on `victims`. Each run of
  // neighbouring victims is replaced by new groups with its live records, if
  // that saves space. A group stays if a chunk that may have live records
  // cannot be read, and a scrub will name it.
  Status Empty(InodeId store, const Victims& victims,
               std::span<const Victim> taken);

  // Running totals: the bytes of keys and values that were moved, and the bytes
  // of data in the groups that were released.
  uint64_t moved_bytes() const { return moved_bytes_; }
  uint64_t released_bytes() const { return released_bytes_; }

 private:
  // Replaces `groups` by new groups that hold `live`, unless that saves no
  // space.
  Status Move(ValueStore& store, std::span<const ValueGroup> groups,
              std::span<const LocatedRecord> live);

  Array& array_;
  MappingTables& tables_;
  std::atomic<uint64_t> moved_bytes_ = 0;
  std::atomic<uint64_t> released_bytes_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_MOVER_H_
