// What every object on a device looks like.
//
//   key:    name | u16 (part << 3 | kind)
//   value:  u8 format version | payload | u32 CRC-32C
//
// The checksum also covers the set, the device and the key, so a misplaced
// object fails like a damaged one.

#ifndef KVRAID_KVRAID_STATELESS_OBJECT_H_
#define KVRAID_KVRAID_STATELESS_OBJECT_H_

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <tuple>

#include "devices/base/buffer.h"
#include "devices/base/status.h"

namespace kvraid::stateless {

inline constexpr size_t kKeySuffixSize = 2;
inline constexpr size_t kFrameSize = 5;
inline constexpr uint32_t kMaxParts = 1 << 13;

enum class Kind : uint8_t {
  kData = 0,     // A copy or shard of a piece; named by the user's key.
  kClone = 1,    // KVMD's metadata for a piece; likewise.
  kHolder = 2,   // A parity or stripe object; named by its stripe.
  kBucket = 3,   // A grouped finder object.
  kJournal = 4,  // Changes that are being made.
  kLabel = 5,
};

// A value is one piece, or several if it is too large for its mechanism.
struct PieceKey {
  std::string name;
  uint32_t part = 0;

  bool operator==(const PieceKey&) const = default;
  bool operator<(const PieceKey& other) const {
    return std::tie(name, part) < std::tie(other.name, other.part);
  }
};

struct Address {
  int device = 0;
  std::string key;

  bool operator==(const Address&) const = default;
  bool operator<(const Address& other) const {
    return std::tie(device, key) < std::tie(other.device, other.key);
  }
};

// The outcome of reading an object: NotFound, Corruption if it is damaged,
// NotSupported if it is newer, or IOError if the device cannot say.
struct Fetched {
  Status status;
  std::string payload;
};

// New payloads. An object without one is deleted.
using Changes = std::map<Address, std::optional<std::string>>;

std::string ObjectKey(Kind kind, const PieceKey& key);
// False if no object has such a key.
bool ParseObjectKey(std::string_view object_key, Kind* kind, PieceKey* key);

// For messages: "device 3" or "devices 0, 2", and a key in quotes or in hex.
std::string NameDevices(const std::set<int>& devices);
std::string NameKey(std::string_view key);

// Placement follows from it, so it is part of the format.
uint64_t StableHash(std::string_view bytes, uint64_t salt = 0);
// The piece's primary device, or the one `offset` places after it.
int HomeOf(const PieceKey& key, int devices, int offset = 0);

Buffer Seal(uint64_t set_id, const Address& address, std::string_view payload);
Fetched Unseal(uint64_t set_id, const Address& address, std::string_view value);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_OBJECT_H_
