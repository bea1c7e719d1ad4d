#ifndef KVRAID_KVRAID_GC_MOVER_H_
#define KVRAID_KVRAID_GC_MOVER_H_

#include <atomic>
#include <span>

#include "kvraid/array.h"
#include "kvraid/gc/mapping_tables.h"
#include "kvraid/gc/victims.h"

namespace kvraid {

// Acts on what a liveness scan found. It changes only the array's own catalog,
// so no database can tell. One thread at a time.
class Mover {
 public:
  Mover(Array& array, MappingTables& tables) : array_(array), tables_(tables) {}

  // Keeps the liveness scan's counts in the catalog. With `release`, it gives
  // up the groups in which nothing is live, unread.
  Status Record(InodeId store, const LivenessScan& scan, bool release);
  // Puts the live records of each run of victims that follow one another into
  // new groups, in place of those, where that saves space. A group with live
  // records that cannot be read stays, and a scrub will name it.
  Status Empty(InodeId store, const Victims& victims,
               std::span<const Victim> taken);

  // Bytes of keys and values that were moved, and of groups that were given up.
  uint64_t moved_bytes() const { return moved_bytes_; }
  uint64_t released_bytes() const { return released_bytes_; }

 private:
  Status Move(ValueStore& store, std::span<const ValueGroup> groups,
              std::span<const LocatedRecord> live);

  Array& array_;
  MappingTables& tables_;
  std::atomic<uint64_t> moved_bytes_ = 0;
  std::atomic<uint64_t> released_bytes_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_MOVER_H_
