// A stored chunk is
//
//   CRC-32C of the rest, seeded with the array id and the key u32 |
//   version u8 | 3 zero bytes | owner u64 | each data chunk's length u32 |
//   the chunk's bytes
//
// Parity covers the bytes alone. Any one chunk tells the group's shape.

#ifndef KVRAID_KVRAID_GROUPS_GROUP_CODEC_H_
#define KVRAID_KVRAID_GROUPS_GROUP_CODEC_H_

#include <array>
#include <span>
#include <string_view>
#include <vector>

#include "devices/device.h"
#include "kvraid/erasure/erasure_code.h"
#include "kvraid/groups/group.h"

namespace kvraid {

struct ChunkHeader {
  GroupShape Shape() const;

  // The inode that made the group. In the journal, the entry's first sequence
  // number.
  uint64_t owner = 0;
  std::array<uint32_t, Geometry::kMaxData> lengths{};
};

// A group as it is stored. A chunk that is not stored is empty.
struct GroupImage {
  GroupKey key;
  Placement placement;
  std::array<Buffer, kMaxWidth> chunks;
};

// The sizes and encoding of one array's groups. Thread-safe.
class GroupCodec {
 public:
  GroupCodec(uint64_t array_id, Geometry geometry, const DeviceLimits& limits)
      : array_id_(array_id), code_(geometry), limits_(limits) {}

  uint64_t array_id() const { return array_id_; }
  const ErasureCode& code() const { return code_; }
  const Geometry& geometry() const { return code_.geometry(); }
  const DeviceLimits& limits() const { return limits_; }
  uint32_t header_size() const { return 16 + 4 * geometry().data; }

  // The most bytes that a chunk holds within `footprint` bytes of a device, or
  // within the device's limits.
  uint32_t ChunkCapacity(uint64_t footprint) const;
  // The bytes of a device that the chunk at `position` takes up, at most.
  uint64_t Footprint(const Group& group, int position) const;
  // The sum of that over its chunks.
  uint64_t Footprint(const Group& group) const;

  // How a run of bytes is cut: over as many chunks as it fills whole units of,
  // each of `min_width` bytes or more.
  GroupShape ShapeOfRun(uint32_t size, uint32_t min_width = 0) const;
  static std::vector<std::string_view> Cut(std::string_view run,
                                           uint32_t width);

  // `data` has the data chunks that are not empty.
  GroupImage Encode(const Group& group, uint64_t owner,
                    std::span<const std::string_view> data) const;
  // Checks a whole stored chunk. Its bytes follow the header.
  Status Parse(const GroupKey& key, int position, std::string_view stored,
               ChunkHeader* header) const;

 private:
  uint32_t Checksum(const GroupKey& key, int position,
                    std::string_view stored) const;

  const uint64_t array_id_;
  const ErasureCode code_;
  const DeviceLimits limits_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_GROUP_CODEC_H_
