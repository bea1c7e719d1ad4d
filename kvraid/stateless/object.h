// The form of every object on a device, and the words for what objects hold.
//
// A value is stored as one segment, or as several if it is too large for its
// mechanism. A segment is the unit that a mechanism protects. A value's
// segments are numbered from 0. A segment's primary device, or home, follows
// from a hash of the user's key, plus that number.
//
//   key:    name | u16 (number << 3 | kind)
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

// The bytes that an object's key adds to its name, and its value to its
// payload.
inline constexpr size_t kKeySuffixSize = 2;
inline constexpr size_t kFrameSize = 5;
inline constexpr uint32_t kMaxSegments = 1 << 13;

enum class Kind : uint8_t {
  kData = 0,     // A copy or shard of a segment, named by the user's key.
  kClone = 1,    // KVMD's metadata for a segment, named by the user's key.
  kHolder = 2,   // A parity or stripe object, named by its stripe's id.
  kBucket = 3,   // A grouped finder object.
  kJournal = 4,  // Changes that are being made.
  kLabel = 5,
};

// Names a segment by the user's key, and by its number within the value.
// Other kinds of object use it for their own names too.
struct SegmentKey {
  std::string name;
  uint32_t number = 0;

  bool operator==(const SegmentKey&) const = default;
  bool operator<(const SegmentKey& other) const {
    return std::tie(name, number) < std::tie(other.name, other.number);
  }
};

// Where an object is: a device's index, and the key from ObjectKey().
struct Address {
  int device = 0;
  std::string key;

  bool operator==(const Address&) const = default;
  bool operator<(const Address& other) const {
    return std::tie(device, key) < std::tie(other.device, other.key);
  }
};

// The outcome of reading an object. The status is OK, NotFound, Corruption if
// the object is damaged, NotSupported if its format is newer than this code, or
// IOError if the device could not answer.
struct Fetched {
  Status status;
  std::string payload;
};

// The new payloads of some objects. An object with no payload is to be deleted.
using Changes = std::map<Address, std::optional<std::string>>;

std::string ObjectKey(Kind kind, const SegmentKey& key);
// Reverses ObjectKey(). Returns false if no object can have such a key.
bool ParseObjectKey(std::string_view object_key, Kind* kind, SegmentKey* key);

// These return text for messages: "device 3" or "devices 0, 2", and a key in
// quotes or in hex.
std::string NameDevices(const std::set<int>& devices);
std::string NameKey(std::string_view key);

// Returns a hash that must never change, since placement follows from it.
uint64_t StableHash(std::string_view bytes, uint64_t salt = 0);
// Returns the segment's primary device among `devices`, or the one `offset`
// places after it.
int HomeOf(const SegmentKey& key, int devices, int offset = 0);

// Returns the value to store for `payload`, with its version and checksum.
Buffer Seal(uint64_t set_id, const Address& address, std::string_view payload);
// Checks a value that Seal() made, and returns its payload.
Fetched Unseal(uint64_t set_id, const Address& address, std::string_view value);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_OBJECT_H_
