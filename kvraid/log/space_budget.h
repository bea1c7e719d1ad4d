#ifndef KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
#define KVRAID_KVRAID_LOG_SPACE_BUDGET_H_

#include <cstdint>

#include "kvraid/log/catalog.h"
#include "kvraid/options.h"

namespace kvraid {

// Who wants space. Each may use what the ones before it may not, so that a
// full array can still take deletes, compact, flush, collect and open.
enum class Claimant {
  kNewValues,
  kCompaction,  // And deletes.
  kFlush,       // And write-ahead logs.
  kMovedValues,
  kBookkeeping,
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
  uint32_t SplitChunk() const;
  uint32_t FileChunk() const;

  uint64_t staging_size() const { return staging_size_; }
  // Of groups that are sealed but not stored. Recovery writes those again.
  uint64_t unstored_limit() const;
  // The journal is replaced by a checkpoint before it outgrows this.
  uint64_t JournalLimit(const Catalog& catalog) const;

  // Negative when others have gone past what `claimant` may use.
  int64_t Room(const Catalog& catalog, Claimant claimant) const;

 private:
  const GroupCodec& codec_;
  const int slots_;
  const uint64_t chunk_size_;  // 0 to choose.
  uint64_t staging_size_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_SPACE_BUDGET_H_
