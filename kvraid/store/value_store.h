#ifndef KVRAID_KVRAID_STORE_VALUE_STORE_H_
#define KVRAID_KVRAID_STORE_VALUE_STORE_H_

#include <array>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "kvraid/store/recent_keys.h"
#include "kvraid/store/record.h"
#include "kvraid/store/volume.h"

namespace kvraid {

struct RecordRead {
  Location location;

  // NotFound if the store does not have the group.
  Status status;
  Buffer bytes;
  Record record;  // Points into `bytes`.
};

// What a database holds of a sealed group.
struct HeldGroup {
  GroupId id() const { return group.key.id; }

  Group group;
  uint32_t live = 0;    // Bytes, as of the last census.
  bool shared = false;  // With a checkpoint.
};

// One database's records. Each size class has a slab: an open group that takes
// each record, whole, into its shortest chunk, and is sealed when one does not
// fit. A record too large for any slab gets groups of its own. Records are
// never changed, and go only when their whole group is released. Thread-safe.
class ValueStore {
 public:
  ValueStore(std::unique_ptr<Volume::Handle> handle,
             const ArrayOptions& options);
  ValueStore(const ValueStore&) = delete;
  ValueStore& operator=(const ValueStore&) = delete;
  ~ValueStore();

  InodeId inode() const { return handle_->inode(); }
  uint64_t array_id() const { return ledger_.codec().array_id(); }

  // The record can be read at once. A version of 0 is given the next one.
  Status Append(Record record, Claimant claimant, Location* location);
  // Bytes of keys and values that the collector has appended.
  uint64_t moved_bytes() const { return moved_bytes_; }
  // Seals the open groups, however little they have.
  Status SealAll();

  // Reads in parallel: one device read for each packed record.
  void Read(std::span<RecordRead> reads) const;
  // Reads the whole of sealed groups, in parallel. A packed group yields a read
  // for each chunk, and another the parts of its run.
  Status ReadGroups(std::span<const Group> groups,
                    std::vector<ChunkRead>* reads) const;

  // In the order of their ids.
  std::vector<HeldGroup> SealedGroups() const;
  // No group has this id or a higher one yet.
  GroupId NextGroup() const;
  // Each of its groups with a lower id than this is sealed.
  GroupId FirstUnsealed() const;
  // New groups will have ids of `first` or higher.
  Status SkipGroupsBelow(GroupId first);
  // Whether repacking the group would save much, even with all of it live.
  bool IsThin(const Group& group) const;
  bool Holds(GroupId group) const;
  // Keeps pairs of a group and its live bytes.
  Status SaveCensus(std::span<const std::pair<GroupId, uint32_t>> counts);
  // The groups are deleted once this, and so every write before it, is durable.
  Status Release(std::span<const GroupId> groups);

 private:
  struct SlabQueue {
    Slab slab = Slab::kFresh;
    uint32_t chunk_capacity = 0;
    GroupId group = 0;  // The open one, if any.
    std::array<uint32_t, Geometry::kMaxData> lengths{};
    std::array<uint32_t, Geometry::kMaxData> records{};
  };

  // Records that will die at about the same time are kept together.
  Slab SlabFor(const Record& record, Claimant claimant);
  Status Pack(size_t queue_index, Record& record, Claimant claimant,
              Location* location);
  Status Split(Record& record, Claimant claimant, Location* location);
  // The shortest chunk that may take another record, or -1.
  int ShortestChunk(const SlabQueue& queue) const;
  void Seal(SlabQueue& queue) REQUIRES(ledger_.mutex());
  bool Plan(const Location& location, std::vector<ChunkRead>* reads) const
      REQUIRES(ledger_.mutex());
  Status Finish(std::span<ChunkRead> parts, RecordRead* read) const;
  Status LogList(Op::Type type, std::string_view list);

  const std::unique_ptr<Volume::Handle> handle_;
  Ledger& ledger_;
  const std::vector<uint64_t> size_classes_;
  const uint64_t records_per_chunk_;
  RecentKeys recent_keys_;
  std::atomic<uint64_t> moved_bytes_ = 0;
  // By size class, and then by the kind of slab.
  std::vector<SlabQueue> queues_ GUARDED_BY(ledger_.mutex());
  std::vector<uint32_t> largest_packed_;  // Record, for each size class.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_VALUE_STORE_H_
