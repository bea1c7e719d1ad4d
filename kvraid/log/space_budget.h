// The sizes that follow from an array's devices and options, and the reserves
// that keep a full array able to delete, compact, flush, collect and open. This
// only calculates. OpLog refuses what does not fit.
//
// Unless a comment says otherwise, bytes here are those of one position: they
// count one chunk of each group. AsData() converts them to bytes of data.

#ifndef KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
#define KVRAID_KVRAID_LOG_SPACE_BUDGET_H_

#include <atomic>
#include <cstdint>

#include "kvraid/log/catalog.h"
#include "kvraid/log/slot_space.h"
#include "kvraid/settings/options.h"

namespace kvraid {

// What space is wanted for, from the lowest priority to the highest. Each may
// use a reserve that those before it may not.
enum class SpacePriority {
  kNewValues,   // Also copies, ingested tables and RocksDB's LOG.
  kCompaction,  // Also deletes.
  kFlush,
  kBookkeeping,  // What opening needs, and WAL records that were admitted.
  kMovedValues,  // The collector's moves, which free more than they take.
};

// The methods that take a catalog, and those that set or return the slots'
// capacities, need the op log's mutex. The rest are thread-safe.
class SpaceBudget {
 public:
  // What an open group costs, as a multiple of its footprint: once for itself,
  // and the rest for its bytes in two checkpoints and the journal entry between
  // them.
  static constexpr int kCostOfOpenGroup = 4;

  SpaceBudget(const GroupCodec& codec, const SlotCapacities& capacities,
              const ArrayOptions& options);

  void SetCapacities(const SlotCapacities& capacities);
  const SlotCapacities& capacities() const { return capacities_; }
  // Returns the UsableCapacity() of the slots.
  uint64_t capacity() const { return capacity_; }
  // Returns the bytes of data that groups hold with `bytes` in every position.
  uint64_t AsData(uint64_t bytes) const {
    return bytes * codec_.geometry().data;
  }

  // These return the bytes that a chunk holds: in a group of records of up to
  // `record_size` bytes, in a group of a large record, and in a file's group.
  uint32_t PackedChunk(uint64_t record_size) const;
  uint32_t SplitChunk() const { return sizes_.split_chunk; }
  uint32_t FileChunk() const { return sizes_.file_chunk; }
  // Returns the most bytes that a read of a small moved record fetches (see
  // store/forwarding.h). Each such window costs a few bytes of memory, so a
  // large array has large windows.
  uint32_t WindowSize() const;

  // Returns the size of the whole staging ring, in bytes.
  uint64_t staging_size() const { return sizes_.staging; }
  // Returns the limit on groups that are sealed but not stored. It exists
  // because recovery has to write those groups again.
  uint64_t unstored_limit() const;
  // Returns the limit on all open groups together. It exists because their
  // bytes are in memory, and in each checkpoint.
  uint64_t open_limit() const;
  // Returns the size of the journal's ops at which commits must wait for a
  // checkpoint to replace them.
  uint64_t JournalLimit(const Catalog& catalog) const;

  // Returns the slots' space. It is valid until the catalog or the capacities
  // change.
  SlotSpace Space(const Catalog& catalog) const;
  // Returns how much of the slots' room `priority` may not use: what open
  // groups will take, and the reserves of higher priorities. `promised` is what
  // flushes are going to write, and `collectable` the garbage that the
  // collector is ready to free. Those two are in bytes of data.
  int64_t Withheld(const Catalog& catalog, SpacePriority priority,
                   uint64_t promised, uint64_t collectable) const;

 private:
  // The sizes that grow with the size of a device. With devices of mixed sizes,
  // `device` is the capacity of the nth largest, for groups of n chunks.
  struct Sizes {
    uint64_t device = 0;
    uint64_t staging = 0;
    uint64_t largest_chunk = 0;  // The most device space that a chunk takes.
    uint32_t split_chunk = 0;
    uint32_t file_chunk = 0;
  };

  Sizes SizesFor(const SlotCapacities& capacities) const;
  uint32_t PackedChunk(uint64_t device, uint64_t record_size) const;

  const GroupCodec& codec_;
  const uint64_t chunk_size_;  // The option. 0 lets PackedChunk() choose.
  const uint64_t largest_staging_;
  const uint64_t largest_size_class_;
  const Sizes sizes_;  // In use until the array is closed.
  // The sizes that reserves are based on: `sizes_`, or those of the next open
  // if they will be larger. Otherwise an array that had grown, and then been
  // filled, would have no room to open.
  Sizes reserved_;
  SlotCapacities capacities_;
  std::atomic<uint64_t> capacity_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
