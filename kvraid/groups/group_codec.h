// Turns a group's data into the chunks that are stored, checks chunks that are
// read, and computes how much of a device they take. Each chunk's checksum
// covers the array's id and the chunk's key, so a chunk that turns up in the
// wrong place fails it. Any one chunk tells the shape of its whole group.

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

// The header that every chunk of a group has. A stored chunk is
//
//   CRC-32C of the rest, seeded with the array id and the key u32 |
//   version u8 | 3 zero bytes | owner u64 | each data chunk's length u32 |
//   the chunk's bytes
//
// Parity covers only the chunks' bytes, and not their headers.
struct ChunkHeader {
  GroupShape Shape() const;

  // The inode that made the group. For a group of the journal, it is the
  // sequence number of the first group of its entry.
  uint64_t owner = 0;
  std::array<uint32_t, Geometry::kMaxData> lengths{};  // In bytes.
};

// A group's chunks as they are stored, headers included, by position. The
// buffer of a chunk that is not stored is empty.
struct GroupImage {
  GroupKey key;
  Placement placement;
  std::array<Buffer, kMaxWidth> chunks;
};

// Thread-safe.
class GroupCodec {
 public:
  GroupCodec(uint64_t array_id, Geometry geometry, const DeviceLimits& limits)
      : array_id_(array_id), code_(geometry), limits_(limits) {}

  uint64_t array_id() const { return array_id_; }
  const ErasureCode& code() const { return code_; }
  const Geometry& geometry() const { return code_.geometry(); }
  const DeviceLimits& limits() const { return limits_; }
  uint32_t header_size() const { return 16 + 4 * geometry().data; }

  // Returns how many bytes of data fit in a chunk that takes `footprint` bytes
  // of a device. The chunk is kept between a small minimum and the largest size
  // that the devices and kMaxChunkSize allow.
  uint32_t ChunkCapacity(uint64_t footprint) const;
  // Returns an upper bound on the bytes of a device that the chunk at
  // `position` takes up.
  uint64_t Footprint(const Group& group, int position) const;
  // Returns the sum of the footprints of all the group's chunks.
  uint64_t Footprint(const Group& group) const;

  // Returns the shape of a group that holds one run of `size` bytes. The run is
  // spread evenly over the data chunks, but each chunk before the last fills
  // whole units of device space and has at least `min_width` bytes, if the
  // devices allow. So a short run takes fewer chunks.
  GroupShape ShapeOfRun(uint32_t size, uint32_t min_width = 0) const;
  // Splits `run` into chunks of `width` bytes, of which the last may be
  // shorter.
  static std::vector<std::string_view> Cut(std::string_view run,
                                           uint32_t width);

  // Computes the parity, and adds the headers. `data` has the data chunks that
  // are not empty.
  GroupImage Encode(const Group& group, uint64_t owner,
                    std::span<const std::string_view> data) const;
  // Checks a whole stored chunk, and decodes its header. The chunk's bytes
  // begin at header_size(). Returns Corruption if the chunk is damaged, and
  // NotSupported if it has a newer format.
  Status Parse(const GroupKey& key, int position, std::string_view stored,
               ChunkHeader* header) const;
  // Whether the retrieve `answer` has ended, with a chunk that Parse() accepts.
  bool IsIntact(const GroupKey& key, int position,
                const Command& answer) const {
    ChunkHeader unused;
    return answer.done() && answer.status.ok() &&
           Parse(key, position, answer.result.view(), &unused).ok();
  }

 private:
  uint32_t Checksum(const GroupKey& key, int position,
                    std::string_view stored) const;

  const uint64_t array_id_;
  const ErasureCode code_;
  const DeviceLimits limits_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_GROUP_CODEC_H_
