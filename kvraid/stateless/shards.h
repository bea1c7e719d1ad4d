// Erasure coding of byte strings in memory, for splitting and packing. A shard
// is one position of a code word: the data shards come first, and then the
// parity.

#ifndef KVRAID_KVRAID_STATELESS_SHARDS_H_
#define KVRAID_KVRAID_STATELESS_SHARDS_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "devices/base/crc32c.h"
#include "devices/base/status.h"
#include "kvraid/erasure/erasure_code.h"

namespace kvraid::stateless {

// Names a version of a data shard, and tells where its padding begins.
struct Fingerprint {
  static Fingerprint Of(std::string_view bytes) {
    return {bytes.size(), Crc32c(bytes)};
  }
  bool operator==(const Fingerprint&) const = default;

  uint64_t size = 0;
  uint32_t checksum = 0;
};

// The shards of one code word, each padded with zeros to `size` bytes.
class Shards {
 public:
  // `code` must outlive this object.
  Shards(const ErasureCode& code, size_t size);

  // Supplies the shard at `position`. `bytes` must be no longer than `size`.
  void Set(int position, std::string_view bytes);
  std::string_view Get(int position) const;

  // Fills the parity shards. Data shards that were not set count as zeros.
  void Encode();
  // Fills the data shards that were not set. Returns Corruption if too few
  // shards were set.
  Status Decode();

 private:
  char* At(int position) { return bytes_.data() + position * size_; }

  const ErasureCode& code_;
  const size_t size_;
  std::string bytes_;
  std::vector<bool> known_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_SHARDS_H_
