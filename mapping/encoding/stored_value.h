// What the LSM tree holds for a value. Most small values are stored as they
// are. Anything else starts with five magic bytes, f5 4b 52 9c e1, and then
//
//   chunk u8, below 16 | varints: group, offset, size     a location
//   0x80 | the value         a value that itself starts with the magic bytes
//   0x20 + chunk | the same varints | strings: operator's name, operands
//                            a merge whose result found no room on the array
//
// With 0x10 added to the chunk, the varints begin with the group and the size
// of the record's dictionary.
//
// Because an ordinary value needs no tag, a batch of small values is written
// untouched, and a table file made by plain RocksDB can be ingested as it is.

#ifndef KVRAID_MAPPING_ENCODING_STORED_VALUE_H_
#define KVRAID_MAPPING_ENCODING_STORED_VALUE_H_

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "kvraid/store/record.h"

namespace kvraid {

inline constexpr std::string_view kStoredValueMagic = "\xf5\x4b\x52\x9c\xe1";

// Whether stored bytes are not simply the value, and so whether a value must
// not be stored as it is.
inline bool IsEncoded(std::string_view bytes) {
  return bytes.starts_with(kStoredValueMagic);
}

struct StoredValue {
  enum class Kind {
    kInline,
    kLocation,
    // Operands that have to be merged with the value at a location.
    kUnmerged,
    // Never stored: a probe's result for merge operands over a location.
    kMergedOverLocation,
    kDamaged,
  };
  static constexpr size_t kMaxLocationSize = 6 + 5 * kMaxVarintSize;

  static StoredValue Decode(std::string_view stored);
  static std::string EncodeInline(std::string_view value);
  // Writes to `out`, which has room for kMaxLocationSize bytes.
  static std::string_view EncodeLocation(const Location& location, char* out,
                                         Kind kind = Kind::kLocation);
  static std::string EncodeUnmerged(const Location& base,
                                    std::string_view merged_by,
                                    std::span<const Slice> operands);

  bool has_location() const {
    return kind != Kind::kInline && kind != Kind::kDamaged;
  }
  // Of one that is unmerged, oldest first. Any other has none.
  std::vector<Slice> Operands() const;

  Kind kind = Kind::kInline;
  std::string_view value;  // Or the encoded operands.
  Location location;
  std::string_view merged_by;  // The operator that the operands were given to.
};

// What a probe makes of merge operands over `base`, which may be empty.
std::string ProbeOver(std::string_view base);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_ENCODING_STORED_VALUE_H_
