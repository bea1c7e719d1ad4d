// The erasure code: Reed-Solomon over GF(2^8), with ISA-L's Cauchy matrix. Any
// `data` of a group's shards are enough to compute all the others. Shards are
// numbered data first, then parity. With one data shard, the parity shards are
// copies of it. The code detects no damage, so callers check shards first.

#ifndef KVRAID_KVRAID_ERASURE_ERASURE_CODE_H_
#define KVRAID_KVRAID_ERASURE_ERASURE_CODE_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "devices/base/status.h"

namespace kvraid {

// The numbers of data chunks and of parity chunks in a full group.
struct Geometry {
  static constexpr int kMaxData = 16;
  static constexpr int kMaxParity = 4;

  int data = 4;
  int parity = 2;

  int width() const { return data + parity; }
  // Returns InvalidArgument if the geometry is outside the limits above, or is
  // wider than the number of `devices`.
  Status Validate(size_t devices) const;
  bool operator==(const Geometry&) const = default;
};

// Thread-safe.
class ErasureCode {
 public:
  struct Shard {
    int position;
    char* bytes;
  };

  // `geometry` must be valid.
  explicit ErasureCode(Geometry geometry);

  const Geometry& geometry() const { return geometry_; }

  // Fills the parity shards from the data shards. `shards` has all of them,
  // each of `size` bytes.
  void Encode(std::span<char* const> shards, size_t size) const;

  // Fills the shards `wanted`, data or parity, from the first geometry().data
  // shards of `known`. Every shard has `size` bytes. Returns Corruption if too
  // few are known.
  Status Decode(std::span<const Shard> known, std::span<const Shard> wanted,
                size_t size) const;

 private:
  Geometry geometry_;
  // The encoding matrix, with a row of geometry().data coefficients for each
  // shard.
  std::vector<uint8_t> matrix_;
  std::vector<uint8_t> parity_tables_;  // ISA-L's form of the parity rows.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ERASURE_ERASURE_CODE_H_
