// An entry of the index gives a key's state: where its object is, or that it
// was deleted. Index pages and the trailers of a sync area store it as
//
//   key size u8 | key | extent count varint, 0 if the key was deleted |
//   value size varint | salt u32 | (start varint | blocks varint) per extent

#ifndef KVRAID_DEVICES_BLOCK_INDEX_ENTRY_H_
#define KVRAID_DEVICES_BLOCK_INDEX_ENTRY_H_

#include <optional>
#include <string>
#include <string_view>

#include "devices/base/coding.h"
#include "devices/block/object.h"

namespace kvraid {

struct IndexEntry {
  // Reads an entry, whose key then points into the input. Fails `in` if the
  // entry is malformed, or its object lies outside `area`.
  static IndexEntry Parse(Decoder& in, Extent area);
  void AppendTo(std::string* out) const;
  size_t EncodedSize() const;

  std::string_view key;
  // Empty if the key was deleted.
  std::optional<Object> object;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_INDEX_ENTRY_H_
