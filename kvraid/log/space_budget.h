#ifndef KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
#define KVRAID_KVRAID_LOG_SPACE_BUDGET_H_

#include <atomic>
#include <cstdint>

#include "kvraid/log/catalog.h"
#include "kvraid/log/slot_space.h"
#include "kvraid/settings/options.h"

namespace kvraid {

// Who wants space. Each may use what the ones before it may not, so that a
// full array can still take deletes, compact, flush, collect and open.
enum class SpacePriority {
  kNewValues,   // And copies, ingested tables and the LOG.
  kCompaction,  // And deletes.
  kFlush,
  kBookkeeping,  // What opening needs, and WAL records that were admitted.
  kMovedValues,  // A move gives back more than it takes.
};

// The sizes that follow from an array's devices and options, and the reserves
// that keep it from filling. Unless said otherwise, bytes are of one position:
// they count one chunk of each group.
//
// What takes a catalog or capacities needs the op log's mutex. The rest is
// thread-safe.
class SpaceBudget {
 public:
  // What an open group costs, in times its footprint: once for itself, and the
  // rest for its bytes in two checkpoints and the journal entry between them.
  static constexpr int kCostOfOpenGroup = 4;

  SpaceBudget(const GroupCodec& codec, const SlotCapacities& capacities,
              const ArrayOptions& options);

  void SetCapacities(const SlotCapacities& capacities);
  const SlotCapacities& capacities() const { return capacities_; }
  uint64_t capacity() const { return capacity_; }
  // Bytes of data that `bytes` in every position hold.
  uint64_t AsData(uint64_t bytes) const {
    return bytes * codec_.geometry().data;
  }

  // The chunk capacity of groups whose records have up to `record_size` bytes.
  uint32_t PackedChunk(uint64_t record_size) const;
  uint32_t SplitChunk() const { return sizes_.split_chunk; }
  uint32_t FileChunk() const { return sizes_.file_chunk; }
  // The most bytes that a read of a small moved record fetches. Each such
  // window costs a few bytes of memory, so a large array has large ones.
  uint32_t WindowSize() const;

  uint64_t staging_size() const { return sizes_.staging; }
  // Of groups that are sealed but not stored. Recovery writes those again.
  uint64_t unstored_limit() const;
  // Of all open groups. Their bytes are in memory, and in each checkpoint.
  uint64_t open_limit() const;
  // The journal is replaced by a checkpoint before it outgrows this.
  uint64_t JournalLimit(const Catalog& catalog) const;

  // The view lasts until the catalog or the capacities change.
  SlotSpace Space(const Catalog& catalog) const;
  // What of the slots' room `priority` may not use: what open groups will take,
  // and what is kept for others. In bytes of data, flushes have been `promised`
  // so much, and so much garbage is `collectable`.
  int64_t Withheld(const Catalog& catalog, SpacePriority priority,
                   uint64_t promised, uint64_t collectable) const;

 private:
  // These grow with the size of a device, which for devices of mixed sizes is
  // that of the smallest among a group's worth of the largest.
  struct Sizes {
    uint64_t device = 0;
    uint64_t staging = 0;
    uint64_t largest_chunk = 0;  // Its footprint.
    uint32_t split_chunk = 0;
    uint32_t file_chunk = 0;
  };

  Sizes SizesFor(const SlotCapacities& capacities) const;
  uint32_t PackedChunk(uint64_t device, uint64_t record_size) const;

  const GroupCodec& codec_;
  const uint64_t chunk_size_;  // 0 to choose.
  const uint64_t largest_staging_;
  const uint64_t largest_size_class_;
  const Sizes sizes_;  // In use until the array is closed.
  // The reserves are also enough for the sizes of the next open. Otherwise an
  // array that had grown, and then been filled, would have no room to open.
  Sizes reserved_;
  SlotCapacities capacities_;
  std::atomic<uint64_t> capacity_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
