// Reads enough of a group's chunks to reconstruct the others. This is the
// degraded read under GroupStore. The same byte range is read from each chunk,
// and only bytes that have passed a checksum are used. If too few chunks can be
// read, the error tells devices that may return from data that is lost.

#ifndef KVRAID_KVRAID_GROUPS_GATHER_H_
#define KVRAID_KVRAID_GROUPS_GATHER_H_

#include <array>
#include <optional>
#include <span>

#include "kvraid/groups/group_codec.h"
#include "kvraid/members/member_batch.h"

namespace kvraid {

// A range of bytes that can be read from any of a group's chunks.
struct ChunkRange {
  // Returns the request that reads the range from the chunk at `position`.
  // Unless the devices have ranged reads, it asks for the whole chunk.
  Request RequestFor(const GroupCodec& codec, int position) const;
  // Checks the `answer` to that request, and sets `bytes` to the range. If the
  // whole chunk was read, it sets `header` too.
  Status Accept(const GroupCodec& codec, int position, const Command& answer,
                Buffer* bytes, std::optional<ChunkHeader>* header) const;

  GroupKey key;
  uint32_t offset = 0;  // From the end of the chunk's header.
  uint32_t length = Request::kWhole;
};

// The request and the results of reading one range from enough of a group's
// chunks to compute all the others.
struct Gathering {
  // Whether enough chunks have been read for Decode().
  bool Enough(const Geometry& geometry) const;
  // Explains why there are not enough chunks, naming each device that fell
  // short. Returns IOError if there may be enough once absent or failing
  // devices answer, NotSupported if a chunk has a newer format, and otherwise
  // Corruption.
  Status Shortfall(const Membership& membership) const;
  // Whether there would be enough chunks with those of the members that are
  // missing or faulted.
  bool AwaitsMembers(const Membership& membership) const;
  // Whether a member that has missed no write surely lacks its chunk, which
  // proves that the group was never completely written.
  bool NeverWhole(const Membership& membership) const;
  // Computes `size` bytes of each of the data chunks `wanted` that was not
  // read, and puts them in `bytes`. Enough() must be true.
  Status Decode(const ErasureCode& code, Positions wanted, size_t size);

  // The request, which the caller fills in.
  ChunkRange range;
  Placement placement;
  std::optional<GroupShape> shape;  // Learnt from a header if not given.
  Positions last_resort;            // Read only if the others fall short.
  bool all = false;  // Read every chunk, not just enough to decode.

  // The results, by position.
  std::array<Buffer, kMaxWidth> bytes;
  Positions have;  // The chunks whose range was read into `bytes`.
  Positions bad;   // Absent or damaged, on a member in use.
  std::array<Status, kMaxWidth> errors;  // For the chunks that are `bad`.
  std::optional<ChunkHeader> header;     // Set if any chunk was read whole.
  Status refusal;                        // Set if a chunk has a newer format.
};

// Fills in the results of all the `gatherings`, in parallel. It first asks for
// as few chunks as will do, and then for the rest if those fail or are late.
void Gather(Membership& membership, const GroupCodec& codec,
            std::span<Gathering> gatherings);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_GATHER_H_
