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

// The shards of one code word in memory, each padded with zeros to `size`.
class Shards {
 public:
  // `code` must outlive it.
  Shards(const ErasureCode& code, size_t size);

  // Makes a shard known. `bytes` is no longer than the size.
  void Set(int position, std::string_view bytes);
  std::string_view Get(int position) const;

  // Fills the parity shards. Data shards that were not set count as zeros.
  void Encode();
  // Fills the data shards that were not set. Corruption if too few were.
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
