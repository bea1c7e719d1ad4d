#ifndef KVRAID_KVRAID_ERASURE_ERASURE_CODE_H_
#define KVRAID_KVRAID_ERASURE_ERASURE_CODE_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "devices/base/status.h"

namespace kvraid {

struct Geometry {
  static constexpr int kMaxData = 16;
  static constexpr int kMaxParity = 4;

  int data = 4;
  int parity = 2;

  int width() const { return data + parity; }
  // InvalidArgument unless it is possible, and on that many devices.
  Status Validate(size_t devices) const;
  bool operator==(const Geometry&) const = default;
};

// Reed-Solomon over GF(2^8) with ISA-L's Cauchy matrix. Shards are numbered
// data first, then parity. With one data shard, the parity shards are copies.
// Thread-safe.
class ErasureCode {
 public:
  struct Shard {
    int position;
    char* bytes;
  };

  // `geometry` is valid.
  explicit ErasureCode(Geometry geometry);

  const Geometry& geometry() const { return geometry_; }

  // Fills the parity shards from the data shards. `shards` has all of them,
  // each of `size` bytes.
  void Encode(std::span<char* const> shards, size_t size) const;

  // Fills `wanted`, data or parity, from the first `data` shards of `known`.
  // Corruption if there are fewer.
  Status Decode(std::span<const Shard> known, std::span<const Shard> wanted,
                size_t size) const;

 private:
  Geometry geometry_;
  std::vector<uint8_t> matrix_;  // A row for each shard.
  std::vector<uint8_t> parity_tables_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ERASURE_ERASURE_CODE_H_
