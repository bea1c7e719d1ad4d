// The types that name and describe a parity group. A group is up to `data`
// chunks of bytes, and `parity` chunks that are computed from them. Each chunk
// is an object on a different device. For parity, short chunks count as padded
// with zeros. Empty chunks are not stored.

#ifndef KVRAID_KVRAID_GROUPS_GROUP_H_
#define KVRAID_KVRAID_GROUPS_GROUP_H_

#include <bitset>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "kvraid/erasure/erasure_code.h"
#include "kvraid/groups/placement.h"

namespace kvraid {

using GroupId = uint64_t;
inline constexpr GroupId kGroupIdLimit = uint64_t{1} << 56;
inline constexpr uint32_t kMaxChunkSize = 2 << 20;

// A set of a group's chunks, by position: data first, then parity.
using Positions = std::bitset<kMaxWidth>;

// What a group holds. The packed slabs, below kSplit, have whole records in
// each chunk. The others have one run of bytes, cut into equal chunks.
enum class Slab : uint8_t {
  kFresh = 0x00,  // Plus the size class.
  // Records that the collector moved. In format version 1, plus the size class.
  kMoved = 0x10,
  kHot = 0x20,    // Plus the size class. For keys that were recently written.
  kSplit = 0x80,  // A large record, or part of one.
  kFile = 0x81,
  kJournal = 0x82,
};

constexpr bool IsPacked(Slab slab) { return slab < Slab::kSplit; }
constexpr bool IsHot(Slab slab) { return IsPacked(slab) && slab >= Slab::kHot; }
// Whether all of a group's bytes are known when it is opened.
constexpr bool IsFilledAtOnce(Slab slab) {
  return slab == Slab::kMoved || slab == Slab::kSplit;
}

// Names a group. The key of one of its chunks on a device is
//
//   slab u8 | epoch u32 | id (a sequence number), 7 bytes | position u8
struct GroupKey {
  static constexpr size_t kSize = 13;  // Bytes of a chunk's key.

  // Returns the group of the chunk with `key`, or nullopt if `key` is not a
  // chunk's.
  static std::optional<GroupKey> OfChunk(std::string_view key);
  static int PositionOfChunk(std::string_view key) {
    return static_cast<uint8_t>(key.back());
  }
  std::string ChunkKey(int position) const;
  bool operator==(const GroupKey&) const = default;

  Slab slab = Slab::kFresh;
  uint32_t epoch = 0;
  GroupId id = 0;
};

// The sizes of a group's chunks, without their headers.
struct GroupShape {
  // Whether the chunk at `position` is stored.
  bool Has(int position, const Geometry& geometry) const {
    return position < chunks ||
           (position >= geometry.data && position < geometry.width());
  }
  // Returns `placement` without the chunks that are not stored.
  Placement Trim(Placement placement, const Geometry& geometry) const;

  uint32_t size = 0;   // Bytes in all the data chunks.
  uint32_t width = 0;  // Bytes in the longest, and in each parity chunk.
  uint8_t chunks = 0;  // Data chunks that are not empty; they come first.
};

// All that it takes to read a group.
struct Group {
  // Returns this group with only the chunk at `position` placed, on `slot`.
  // That stands for one copy of the chunk, which is to be written or deleted.
  Group ChunkOn(int position, int slot) const;

  GroupKey key;
  GroupShape shape;
  Placement placement;  // Of the chunks that are stored.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_GROUP_H_
