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
  uint32_t offset = 0;
  uint32_t length = 0;
  bool in_memory = false;  // `bytes` has them already.

  Status status;
  // Where the chunk ends, the bytes end early or go on as zeros.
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

  // With too few chunks, this and the next two are as Gathering explains them.
  Status status;
  bool awaits_members = false;
  bool never_whole = false;
  std::optional<ChunkHeader> header;  // If any chunk was found.
  std::vector<Buffer> data;           // The data chunks that are not empty.
  Positions bad;  // Chunks that a member in use lacks or has damaged.
};

// Parity groups on the array's members. It writes to whichever members are in
// use, and reconstructs what it cannot read. Thread-safe.
class GroupStore {
 public:
  // `on_damage` hears of a group that a read found in need of repair.
  GroupStore(Membership& membership, std::function<void(GroupId)> on_damage)
      : membership_(membership),
        codec_(membership.array_id(), membership.geometry(),
               membership.limits()),
        on_damage_(std::move(on_damage)) {}

  const GroupCodec& codec() const { return codec_; }
  Membership& membership() const { return membership_; }

  // Each of these is one parallel round, and a second if reads need parity.
  Status Write(std::span<const GroupImage> images, bool durable = false) const;
  Status Delete(std::span<const Group> groups) const;
  void Read(std::span<ChunkRead> reads) const;
  void Read(std::span<GroupRead> reads) const;

  // The chunks `wanted` of a group that was read, as they were first written.
  GroupImage Reencode(const GroupRead& read, Positions wanted) const;

 private:
  void Reconstruct(std::span<ChunkRead* const> reads) const;

  Membership& membership_;
  const GroupCodec codec_;
  const std::function<void(GroupId)> on_damage_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_GROUP_STORE_H_
