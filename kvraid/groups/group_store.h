// Writes, reads and deletes parity groups on the array's members. It keeps no
// state about groups, so callers say where each chunk is. Writes go to
// whichever members are in use, and fail only if the array has failed. Reads
// reconstruct from parity what is missing, damaged or late, and give the right
// bytes or an error.

#ifndef KVRAID_KVRAID_GROUPS_GROUP_STORE_H_
#define KVRAID_KVRAID_GROUPS_GROUP_STORE_H_

#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "kvraid/groups/group_codec.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// A read of part of one data chunk.
struct ChunkRead {
  Group group;
  int position = 0;
  uint32_t offset = 0;  // From the end of the chunk's header.
  uint32_t length = 0;
  // If true, `bytes` is filled in already, and no device is read.
  bool in_memory = false;

  Status status;
  // If the range passes the end of the chunk, `bytes` is either short or padded
  // with zeros.
  Buffer bytes;
};

// A read of a whole group, whose shape need not be known.
struct GroupRead {
  static GroupRead Of(const Group& group) {
    return {group.key, group.placement, group.shape};
  }

  GroupKey key;
  Placement placement;
  std::optional<GroupShape> shape;
  Positions skip;    // Chunks not to ask for unless they are needed.
  bool all = false;  // Check every chunk, not just enough to decode.

  // The results. If too few chunks were found, the first three come from
  // Shortfall(), AwaitsMembers() and NeverWhole() of Gathering.
  Status status;
  bool awaits_members = false;
  bool never_whole = false;
  std::optional<ChunkHeader> header;  // If any chunk was found.
  std::vector<Buffer> data;           // The data chunks that are not empty.
  Positions bad;  // Chunks that a member in use lacks or has damaged.
};

// Thread-safe.
class GroupStore {
 public:
  // `on_damage` is called, on the reading thread, with each group in which a
  // ChunkRead finds a chunk in need of repair.
  GroupStore(Membership& membership, std::function<void(GroupId)> on_damage)
      : membership_(membership),
        codec_(membership.array_id(), membership.geometry(),
               membership.limits()),
        on_damage_(std::move(on_damage)) {}

  const GroupCodec& codec() const { return codec_; }
  Membership& membership() const { return membership_; }

  // Stores the chunks of `images` that are not empty, in one parallel batch.
  // Unless `durable` is set, they are durable only after FlushMembers().
  Status Write(std::span<const GroupImage> images, bool durable = false) const;
  // Deletes the chunks that `groups` have placed, in one parallel batch.
  Status Delete(std::span<const Group> groups) const;
  // Both overloads issue all the `reads` in parallel, and read further chunks
  // only if parity is needed. Each read gets its own status.
  void Read(std::span<ChunkRead> reads) const;
  void Read(std::span<GroupRead> reads) const;

  // Returns the chunks `wanted` of a group that was read successfully, exactly
  // as they were first written. The other chunks are left empty.
  GroupImage Reencode(const GroupRead& read, Positions wanted) const;

 private:
  // Serves, from the rest of their groups, the `reads` whose own chunk was
  // missing, damaged or late.
  void Reconstruct(std::span<ChunkRead* const> reads) const;

  Membership& membership_;
  const GroupCodec codec_;
  const std::function<void(GroupId)> on_damage_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_GROUP_STORE_H_
