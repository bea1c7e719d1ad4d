#ifndef KVRAID_KVRAID_GROUPS_GATHER_H_
#define KVRAID_KVRAID_GROUPS_GATHER_H_

#include <array>
#include <optional>
#include <span>

#include "kvraid/groups/group_codec.h"
#include "kvraid/members/member_batch.h"

namespace kvraid {

// The same range of any of a group's chunks.
struct ChunkRange {
  // What to ask a member for.
  Request RequestFor(const GroupCodec& codec, int position) const;
  // Checks the answer, and yields the range. A whole chunk gives `header` too.
  Status Accept(const GroupCodec& codec, int position, const Command& answer,
                Buffer* bytes, std::optional<ChunkHeader>* header) const;

  GroupKey key;
  uint32_t offset = 0;
  uint32_t length = Request::kWhole;
};

// The collection of one range from enough chunks to work out all the others.
struct Gathering {
  bool Enough(const Geometry& geometry) const;
  // Why there is not enough, naming each device that fell short. IOError if
  // there may be once absent or failing devices answer, and otherwise
  // Corruption.
  Status Shortfall(const Membership& membership) const;
  // Whether members that are missing or faulted would make it enough.
  bool AwaitsMembers(const Membership& membership) const;
  // Whether a member that has missed no write surely lacks its chunk, so that
  // the group was never completely written.
  bool NeverWhole(const Membership& membership) const;
  // Works out the data chunks `wanted` into `bytes`, `size` bytes of each.
  // There must be enough.
  Status Decode(const ErasureCode& code, Positions wanted, size_t size);

  ChunkRange range;
  Placement placement;
  std::optional<GroupShape> shape;  // Learnt from a header if not given.
  Positions last_resort;            // Asked for only if the others fall short.
  bool all = false;

  std::array<Buffer, kMaxWidth> bytes;
  Positions have;
  Positions bad;  // Absent or damaged, on a member in use.
  std::array<Status, kMaxWidth> errors;  // For the chunks that are `bad`.
  std::optional<ChunkHeader> header;
  Status refusal;  // Set if a chunk has a newer format.
};

// Asks for as few chunks as will do, and for the rest if those fail or lag.
void Gather(Membership& membership, const GroupCodec& codec,
            std::span<Gathering> gatherings);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_GATHER_H_
