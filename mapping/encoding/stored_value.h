// What the LSM tree holds for a value. Most small values are stored as they
// are. Anything else starts with five magic bytes, f5 4b 52 9c e1, and then
//
//   chunk u8, below 16 | varints: group, offset, size     a location
//   0x80 | the value         a value that itself starts with the magic bytes
//   0x20 + chunk | the same varints | strings: operator's name, operands
//                            a merge whose result found no room on the array
//   0x40 + chunk | the same varints
//                            a probe's result, which is never stored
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

// Whether `bytes` start with the magic. If they come from the tree, they must
// be decoded. If they are an application's value, it must be escaped before it
// is stored.
inline bool IsEncoded(std::string_view bytes) {
  return bytes.starts_with(kStoredValueMagic);
}

// A stored value, decoded. Its views point into the bytes that were decoded.
struct StoredValue {
  enum class Kind {
    kInline,
    kLocation,
    // Operands that have to be merged with the value at a location.
    kUnmerged,
    // A probe's result for merge operands over a location. It is never stored.
    // See MergeScope::Mode::kProbe.
    kMergedOverLocation,
    kDamaged,
  };
  static constexpr size_t kMaxLocationSize = 6 + 5 * kMaxVarintSize;

  // Returns a value of kind kDamaged if `stored` has the magic but is
  // malformed.
  static StoredValue Decode(std::string_view stored);
  // Returns `value`, escaped if it starts with the magic.
  static std::string EncodeInline(std::string_view value);
  // Writes to `out`, which must have room for kMaxLocationSize bytes, and
  // returns the bytes that it wrote.
  static std::string_view EncodeLocation(const Location& location, char* out,
                                         Kind kind = Kind::kLocation);
  static std::string EncodeUnmerged(const Location& base,
                                    std::string_view merged_by,
                                    std::span<const Slice> operands);

  bool has_location() const {
    return kind != Kind::kInline && kind != Kind::kDamaged;
  }
  // Returns the operands of a kUnmerged value, oldest first. Other kinds have
  // none.
  std::vector<Slice> Operands() const;

  Kind kind = Kind::kInline;
  // The value for kInline, and the encoded operands for kUnmerged.
  std::string_view value;
  Location location;
  // For kUnmerged, the name of the merge operator that the operands are for.
  std::string_view merged_by;
};

// Returns a probe's result for merge operands over the stored value `base`,
// which may be empty. That is a kMergedOverLocation if `base` has a location,
// `base` itself if it is damaged, and otherwise empty.
std::string ProbeOver(std::string_view base);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_ENCODING_STORED_VALUE_H_
