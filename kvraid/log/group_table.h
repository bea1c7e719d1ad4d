// The catalog's table of every group of files and records, and the account of
// the space that they take on each slot.
//
// A group is open, then sealed, then stored. Its bytes stay in memory until it
// has been written, so it can be read at any stage. Sealing gives its chunks
// their slots, which stay charged until the chunks have been deleted.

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
// only ever appended to, so a reader may keep a slice of them without a lock.
struct GroupBuffer {
  // Returns a data chunk of a packed group. Any other group has one run of
  // bytes, which is `chunk` 0.
  Buffer BytesOf(int chunk) const {
    return bytes.Part(size_t{width} * chunk, lengths[chunk]);
  }
  uint32_t size() const;
  // Returns the data chunks of `group`, which is this group once sealed.
  std::vector<std::string_view> Chunks(const Group& group) const;

  InodeId owner = kNoInode;
  uint32_t capacity = 0;  // The most bytes that a chunk may have.
  // The bytes set aside for each chunk so far, in memory and on the devices. It
  // grows to `capacity`, so that many groups with little in them cost little.
  uint32_t width = 0;
  Slab slab = Slab::kFresh;
  bool open = true;
  Buffer bytes;  // Allocated by the first append.
  // Of the chunks, in bytes.
  std::array<uint32_t, Geometry::kMaxData> lengths{};
};

// Not thread-safe.
class GroupTable {
 public:
  // The device space, in bytes, that each chunk of a new group starts with.
  static constexpr uint64_t kFirstWidth = 4 << 10;

  enum class Stage : uint8_t { kOpen, kSealed, kStored };
  struct Entry {
    GroupShape shape;
    uint32_t epoch = 0;
    uint32_t references = 0;  // The extents and store groups that use it.
    Slab slab = Slab::kFresh;
    Stage stage = Stage::kOpen;
    Placement placement;
  };

  GroupTable(const GroupCodec& codec, int slots)
      : codec_(&codec), used_(slots) {}

  // Returns the number of chunks in a full group, data and parity.
  int width() const { return codec_->geometry().width(); }
  // Sets the number of slots, which must not be less than before.
  void SetSlots(size_t slots) { used_.resize(slots); }
  // Returns where versions 1 and 2 put a group, by rotating over all slots. An
  // added slot cannot upset that: a checkpoint that lists every placement is
  // written before any slot is added.
  Placement RotatedPlacement(GroupId id, GroupShape shape) const;

  const CowMap<GroupId, Entry>& entries() const { return entries_; }
  const Entry* Find(GroupId id) const { return entries_.Find(id); }
  // Returns the group if it is sealed or stored, and otherwise nothing.
  std::optional<Group> Sealed(GroupId id) const;
  // Returns null once the group has been written, or if there is no such group.
  const GroupBuffer* BufferOf(GroupId id) const;
  const std::map<GroupId, GroupBuffer>& buffers() const { return buffers_; }

  // Adds to `reads` what fetches `length` bytes at `offset` of a packed group's
  // `chunk`, or of another group's run. Bytes still in memory are filled in at
  // once. Returns false if the group has no such range.
  bool PlanRead(GroupId id, int chunk, uint32_t offset, uint32_t length,
                std::vector<ChunkRead>* reads) const;

  // These four return false if the change is not valid, as in a damaged log.
  bool Open(GroupId id, Slab slab, InodeId owner, uint32_t capacity);
  bool Seal(GroupId id, GroupShape shape, const Placement& placement);
  // Adds a group from a checkpoint, with no references yet.
  bool AddStored(const Group& group);
  // Puts a chunk on `slot`. The original on its old slot becomes obsolete.
  bool MoveChunk(GroupId id, uint64_t position, uint64_t slot);
  // Appends `parts` to an open group. Returns null if that is not valid.
  const GroupBuffer* Append(GroupId id, int chunk,
                            std::initializer_list<std::string_view> parts);
  // Returns the width that an open group needs for `bytes` more in `chunk`.
  uint32_t WidthFor(const GroupBuffer& buffer, int chunk, size_t bytes) const;
  void Widen(GroupId id, uint32_t width);
  void SetOwner(GroupId id, InodeId owner);
  void MarkWritten(GroupId id) { buffers_.erase(id); }
  void MarkStored(GroupId id, uint32_t epoch);

  void Reference(GroupId id) { ++entries_.FindToChange(id)->references; }
  // Drops a reference. With its last one a group leaves the table, and becomes
  // obsolete unless it was still open.
  void Release(GroupId id);
  // Removes and returns the obsolete groups. The caller deletes them once their
  // release is durable, and then calls Refund() for each.
  std::vector<Group> TakeObsolete() { return std::exchange(obsolete_, {}); }
  bool has_obsolete() const { return !obsolete_.empty(); }
  void Refund(const Group& group);

  // Charges a slot for a copy of a chunk that is about to be written to it.
  // Follow it with WithdrawCopy() just before MoveChunk(), or with
  // MarkObsolete() if the move is given up.
  void ChargeCopy(const Group& copy) { Charge(copy, 1); }
  void WithdrawCopy(const Group& copy) { Charge(copy, -1); }
  void MarkObsolete(const Group& group);

  // Gives `epoch` to new groups, and to those not yet stored, which are written
  // again under it.
  void StartEpoch(uint32_t epoch);

  // Returns the bytes that each slot has been charged.
  const std::vector<uint64_t>& used() const { return used_; }
  // Returns the bytes charged to all slots, plus what open groups will take.
  uint64_t total_used() const;
  // These return the bytes set aside for open groups, counting one chunk of
  // each. The second leaves out the groups of large records.
  uint64_t unplaced_footprint() const { return unplaced_footprint_; }
  uint64_t open_footprint() const { return open_footprint_; }
  // These return the bytes of an average position in the groups of files, and
  // in the obsolete groups that are still to be refunded.
  uint64_t file_footprint() const { return file_used_ / width(); }
  uint64_t obsolete_footprint() const { return obsolete_used_ / width(); }
  // Returns the bytes of data in the sealed groups of files.
  uint64_t file_bytes() const { return file_bytes_; }
  // Returns the bytes of all devices that parity takes.
  uint64_t parity_bytes() const { return parity_bytes_; }

 private:
  Group GroupOf(GroupId id, const Entry& entry) const {
    return {{entry.slab, entry.epoch, id}, entry.shape, entry.placement};
  }
  bool IsPossible(Slab slab, GroupShape shape) const;
  bool IsPossible(const Group& group) const;

  // In these three, `sign` is 1 to add the group, and -1 to take it away.
  void Charge(const Group& group, int64_t sign);
  void ChargeOpen(const GroupBuffer& buffer, int64_t sign);
  // Counts a sealed group in the sums that reports use.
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
