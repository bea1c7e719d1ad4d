// Adds one database's new records to a store. Each size class has two slabs,
// one for keys that were written a moment before and one for the rest. A slab
// has an open group, which takes each record whole into one of its chunks, and
// is sealed when a record does not fit. A record too large for any slab gets
// groups of its own, and so does a dictionary.
//
// A record can be read as soon as it has been appended. It becomes durable with
// the op log's next commit.

#ifndef KVRAID_KVRAID_STORE_PACKER_H_
#define KVRAID_KVRAID_STORE_PACKER_H_

#include <array>
#include <optional>
#include <vector>

#include "kvraid/store/recent_keys.h"
#include "kvraid/store/value_store.h"

namespace kvraid {

// Returns the Record::writer for a database, given its inode of kind kValues.
inline uint64_t WriterOf(const PathInfo& values) {
  return values.range.end.group > 0 ? values.inode : 0;
}

// Thread-safe.
class Packer {
 public:
  // `writer` goes into each record. Keys that `recent_keys` has seen are kept
  // apart from the rest, since those records will die at about the same time.
  Packer(ValueStore& store, uint64_t writer, const ArrayOptions& options,
         RecentKeys& recent_keys);
  Packer(const Packer&) = delete;
  Packer& operator=(const Packer&) = delete;
  // Seals the store's open groups.
  ~Packer();

  // Appends `record`, filling in its version and writer, and sets `location`.
  // Keep `pin` until the tree has the location: no liveness scan takes the
  // record for garbage before then. Returns NoSpace if there is no room.
  //
  // For the result of a merge, or a dictionary, give `undated_priority`. The
  // record is then undated, and uses the room of that priority instead of
  // kNewValues.
  Status Append(Record record, Location* location, GroupPin* pin,
                std::optional<SpacePriority> undated_priority = std::nullopt);

 private:
  // One slab, and the group that it is filling.
  struct SlabQueue {
    Slab slab = Slab::kFresh;
    uint32_t chunk_capacity = 0;
    GroupId group = 0;  // Its latest group, which the op log may have sealed.
    // The number of records in each chunk of that group.
    std::array<uint32_t, Geometry::kMaxData> records{};
  };

  // Appends a record to the open group of `queues_[queue_index]`.
  Status Pack(size_t queue_index, Record& record, uint32_t body_checksum,
              std::optional<SpacePriority> undated_priority, Location* location,
              GroupPin* pin);
  // Writes a record into groups of its own, with consecutive ids.
  Status Split(Record& record, std::optional<SpacePriority> undated_priority,
               Location* location, GroupPin* pin);
  // Returns null if the queue has no open group.
  const GroupBuffer* BufferOf(const SlabQueue& queue) const
      REQUIRES(op_log_.mutex());
  // Returns the chunk for a record of `size` bytes, or -1 if none may take it.
  // It picks the shortest, so that a group that is sealed early has little
  // padding. When the group is nearly full it picks the longest that has room,
  // so that small records fill the gaps.
  int ChunkFor(const SlabQueue& queue, const GroupBuffer& buffer,
               uint32_t size) const;
  uint64_t NextVersion() const REQUIRES(op_log_.mutex());

  OpLog& op_log_;
  ValueStore& store_;
  const uint64_t writer_;
  const std::vector<uint64_t> size_classes_;
  const uint64_t records_per_chunk_;
  RecentKeys& recent_keys_;
  // Two for each size class: first for other keys, and then for recent ones.
  std::vector<SlabQueue> queues_ GUARDED_BY(op_log_.mutex());
  // For each size class, the bytes of the largest record that it packs.
  std::vector<uint32_t> largest_packed_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_PACKER_H_
