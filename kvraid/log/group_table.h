#ifndef KVRAID_KVRAID_LOG_GROUP_TABLE_H_
#define KVRAID_KVRAID_LOG_GROUP_TABLE_H_

#include <array>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "kvraid/groups/group_store.h"
#include "kvraid/log/cow_map.h"
#include "kvraid/log/name_table.h"

namespace kvraid {

// A group's bytes, from when it is opened until it is on the devices. They are
// only ever added to, so a reader may keep a part without a lock.
struct GroupBuffer {
  // A packed group's data chunk, or with `chunk` 0 any other group's run.
  Buffer BytesOf(int chunk) const {
    return bytes.Part(size_t{width} * chunk, lengths[chunk]);
  }
  uint32_t size() const;
  // The data chunks of the sealed group.
  std::vector<std::string_view> Chunks(const Group& group) const;

  InodeId owner = kNoInode;
  uint32_t capacity = 0;  // Of a chunk.
  // What is set aside for each chunk so far, in memory and on the devices. It
  // grows to `capacity`, so that many groups with little in them cost little.
  uint32_t width = 0;
  Slab slab = Slab::kFresh;
  bool open = true;
  Buffer bytes;  // Allocated by the first append.
  std::array<uint32_t, Geometry::kMaxData> lengths{};
};

// Every group of files and values, and the space that they take on each slot.
// A group is open, then sealed, then stored. Sealing gives its chunks their
// slots, which stay charged until the chunks have been deleted. Not
// thread-safe.
class GroupTable {
 public:
  // The footprint of each chunk of a group that has just been opened.
  static constexpr uint64_t kFirstWidth = 4 << 10;

  enum class Stage : uint8_t { kOpen, kSealed, kStored };
  struct Entry {
    GroupShape shape;
    uint32_t epoch = 0;
    uint32_t references = 0;
    Slab slab = Slab::kFresh;
    Stage stage = Stage::kOpen;
    Placement placement;
  };

  GroupTable(const GroupCodec& codec, int slots)
      : codec_(&codec), used_(slots) {}

  int width() const { return codec_->geometry().width(); }
  // The array now has that many slots, which is no fewer than before.
  void SetSlots(size_t slots) { used_.resize(slots); }
  // Where versions 1 and 2 put a group. The first checkpoint of a later version
  // comes before any slot is added, and has no need of this.
  Placement RotatedPlacement(GroupId id, GroupShape shape) const;

  const CowMap<GroupId, Entry>& entries() const { return entries_; }
  const Entry* Find(GroupId id) const { return entries_.Find(id); }
  // Nothing unless it is sealed or stored.
  std::optional<Group> Sealed(GroupId id) const;
  // Null once it is on the devices.
  const GroupBuffer* BufferOf(GroupId id) const;
  const std::map<GroupId, GroupBuffer>& buffers() const { return buffers_; }

  // Adds the reads for part of a packed group's `chunk`, or of another group's
  // run. False if the group has no such part.
  bool PlanRead(GroupId id, int chunk, uint32_t offset, uint32_t length,
                std::vector<ChunkRead>* reads) const;

  // These return false if they make no sense, as in a damaged log.
  bool Open(GroupId id, Slab slab, InodeId owner, uint32_t capacity);
  bool Seal(GroupId id, GroupShape shape, const Placement& placement);
  bool AddStored(const Group& group);  // With no references yet.
  // The copy that it leaves behind goes to TakeObsolete().
  bool MoveChunk(GroupId id, uint64_t position, uint64_t slot);
  // Returns null if it makes no sense.
  const GroupBuffer* Append(GroupId id, int chunk,
                            std::initializer_list<std::string_view> parts);
  // The width that an open group needs for `bytes` more in `chunk`.
  uint32_t WidthFor(const GroupBuffer& buffer, int chunk, size_t bytes) const;
  void Widen(GroupId id, uint32_t width);
  void SetOwner(GroupId id, InodeId owner);
  void MarkWritten(GroupId id) { buffers_.erase(id); }
  void MarkStored(GroupId id, uint32_t epoch);

  void Reference(GroupId id) { ++entries_.FindToChange(id)->references; }
  // With its last reference a group leaves the table for TakeObsolete().
  void Release(GroupId id);
  // Groups to delete once their release is durable, and then to Refund().
  std::vector<Group> TakeObsolete() { return std::exchange(obsolete_, {}); }
  bool has_obsolete() const { return !obsolete_.empty(); }
  void Refund(const Group& group);

  // Charges a slot for a copy of a chunk that is about to be written to it.
  // Before the chunk is moved there the charge is withdrawn. If it is not
  // moved, the copy is doomed.
  void ChargeCopy(const Group& copy) { Charge(copy, 1); }
  void WithdrawCopy(const Group& copy) { Charge(copy, -1); }
  void MarkObsolete(const Group& group);

  // Groups that are sealed but not stored are written again in the new epoch.
  void StartEpoch(uint32_t epoch);

  // Bytes that each slot has been charged.
  const std::vector<uint64_t>& used() const { return used_; }
  // Bytes of all slots, with what open groups will take.
  uint64_t total_used() const;
  // These count the bytes of one chunk of each group. The first is of all open
  // groups, and the second leaves out the parts of large records.
  uint64_t unplaced_footprint() const { return unplaced_footprint_; }
  uint64_t open_footprint() const { return open_footprint_; }
  // The same, on average, of the groups of files, and of those that are still
  // to be refunded.
  uint64_t file_footprint() const { return file_used_ / width(); }
  uint64_t obsolete_footprint() const { return obsolete_used_ / width(); }
  // Bytes of data in the sealed groups of files, and of the devices in parity.
  uint64_t file_bytes() const { return file_bytes_; }
  uint64_t parity_bytes() const { return parity_bytes_; }

 private:
  Group GroupOf(GroupId id, const Entry& entry) const {
    return {{entry.slab, entry.epoch, id}, entry.shape, entry.placement};
  }
  bool IsPossible(Slab slab, GroupShape shape) const;
  bool IsPossible(const Group& group) const;

  void Charge(const Group& group, int64_t sign);
  void ChargeOpen(const GroupBuffer& buffer, int64_t sign);
  // Adds a sealed group that the table has to the sums for reports.
  void Tally(const Group& group, int64_t sign);

  const GroupCodec* codec_;
  uint32_t epoch_ = 0;
  CowMap<GroupId, Entry> entries_;
  std::map<GroupId, GroupBuffer> buffers_;
  std::vector<Group> obsolete_;
  std::vector<uint64_t> used_;
  uint64_t unplaced_footprint_ = 0;
  uint64_t open_footprint_ = 0;
  uint64_t file_used_ = 0;
  uint64_t obsolete_used_ = 0;
  uint64_t file_bytes_ = 0;
  uint64_t parity_bytes_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_GROUP_TABLE_H_
