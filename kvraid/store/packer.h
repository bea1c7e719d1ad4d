#ifndef KVRAID_KVRAID_STORE_PACKER_H_
#define KVRAID_KVRAID_STORE_PACKER_H_

#include <array>
#include <optional>
#include <vector>

#include "kvraid/store/recent_keys.h"
#include "kvraid/store/value_store.h"

namespace kvraid {

// The `writer` of the records that are added through those values.
inline uint64_t WriterOf(const PathInfo& values) {
  return values.range.end.group > 0 ? values.inode : 0;
}

// Adds one database's records to a store. Each size class has a slab: an open
// group that takes each record, whole, into one of its chunks, and is sealed
// when one does not fit. A record too large for any slab gets groups of its
// own, and so does a dictionary. Thread-safe.
class Packer {
 public:
  // `writer` goes into each record. Keys that `recent_keys` has seen are kept
  // apart from the rest, since those records will die at about the same time.
  Packer(ValueStore& store, uint64_t writer, const ArrayOptions& options,
         RecentKeys& recent_keys);
  Packer(const Packer&) = delete;
  Packer& operator=(const Packer&) = delete;
  ~Packer();

  // The record can be read at once. Keep `pin` until the mapping has the
  // location: no liveness scan takes the record for garbage before then.
  // The result of a merge is undated, and says whose room it is `merged_for`.
  // So does a dictionary.
  Status Append(Record record, Location* location, GroupPin* pin,
                std::optional<SpacePriority> merged_for = std::nullopt);

 private:
  struct SlabQueue {
    Slab slab = Slab::kFresh;
    uint32_t chunk_capacity = 0;
    GroupId group = 0;  // The latest one. The op log may have sealed it.
    std::array<uint32_t, Geometry::kMaxData> records{};
  };

  Status Pack(size_t queue_index, Record& record, uint32_t body_checksum,
              std::optional<SpacePriority> merged_for, Location* location,
              GroupPin* pin);
  Status Split(Record& record, std::optional<SpacePriority> merged_for,
               Location* location, GroupPin* pin);
  // Null if the queue has no open group.
  const GroupBuffer* BufferOf(const SlabQueue& queue) const
      REQUIRES(op_log_.mutex());
  // The chunk for a record of that size, or -1 if none may take it. It is the
  // shortest, so that a group that is sealed early has little padding. Near the
  // end it is the longest, so that small records fill the gaps.
  int ChunkFor(const SlabQueue& queue, const GroupBuffer& buffer,
               uint32_t size) const;
  uint64_t NextVersion() const REQUIRES(op_log_.mutex());

  OpLog& op_log_;
  ValueStore& store_;
  const uint64_t writer_;
  const std::vector<uint64_t> size_classes_;
  const uint64_t records_per_chunk_;
  RecentKeys& recent_keys_;
  // By size class, and then for other keys and for recent ones.
  std::vector<SlabQueue> queues_ GUARDED_BY(op_log_.mutex());
  std::vector<uint32_t> largest_packed_;  // Record, for each size class.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_PACKER_H_
