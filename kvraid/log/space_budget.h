#ifndef KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
#define KVRAID_KVRAID_LOG_SPACE_BUDGET_H_

#include <cstdint>

#include "kvraid/log/catalog.h"
#include "kvraid/options.h"

namespace kvraid {

// Who wants space. Each may use what the ones before it may not, so that a
// full array can still take deletes, compact, flush, collect and open.
enum class Claimant {
  kNewValues,   // And copies, ingested tables and the LOG.
  kCompaction,  // And deletes.
  kFlush,
  kBookkeeping,  // What opening needs, and WAL records that were admitted.
  kMovedValues,  // A move gives back more than it takes.
};

// The sizes that follow from an array's devices and options, and the reserves
// that keep it from filling. Unless said otherwise, bytes are of one device.
class SpaceBudget {
 public:
  SpaceBudget(const GroupCodec& codec, int slots, const ArrayOptions& options);

  uint64_t capacity() const { return codec_.limits().capacity; }
  // Bytes of data that `bytes` on every device hold.
  uint64_t AsData(uint64_t bytes) const;

  // The chunk capacity of groups whose records have up to `record_size` bytes.
  uint32_t PackedChunk(uint64_t record_size) const;
  uint32_t SplitChunk() const { return split_chunk_; }
  uint32_t FileChunk() const { return file_chunk_; }
  // The most bytes that a read of a small moved record fetches. Each such
  // window costs a few bytes of memory, so a large array has large ones.
  uint32_t WindowSize() const;

  uint64_t staging_size() const { return staging_size_; }
  // Of groups that are sealed but not stored. Recovery writes those again.
  uint64_t unstored_limit() const;
  // Of all open groups. Their bytes are in memory, and in each checkpoint.
  uint64_t open_limit() const;
  // The journal is replaced by a checkpoint before it outgrows this.
  uint64_t JournalLimit(const Catalog& catalog) const;

  // Negative when others have gone past what `claimant` may use. Flushes have
  // been `promised` that many bytes of data.
  int64_t Room(const Catalog& catalog, Claimant claimant,
               uint64_t promised) const;

 private:
  const GroupCodec& codec_;
  const int slots_;
  const uint64_t chunk_size_;  // 0 to choose.
  uint64_t staging_size_;
  uint64_t move_room_;  // For any one group that is moved.
  uint32_t split_chunk_;
  uint32_t file_chunk_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
