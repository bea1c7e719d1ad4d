// A record is
//
//   checksum u32 | flags u8 | varints: column family, version, the writer if
//   any, the dictionary's group and size if any, key size, value size | key |
//   value
//
// The flags are 0x80; plus 1 for Snappy, 8 for LZ4 or 9 for zstd; plus 2 if
// there is a writer, 4 if it is tentative, 0x10 if it needs a dictionary, and
// 0x20 if it is one.
//
// The checksum is the CRC-32C of the key, the value, the rest of the header,
// and then the array's id and the record's group, chunk and offset as u64s.
// Those are of its address, so a move leaves its bytes as they are.

#ifndef KVRAID_KVRAID_STORE_RECORD_H_
#define KVRAID_KVRAID_STORE_RECORD_H_

#include <cstdint>
#include <string_view>

#include "devices/base/coding.h"
#include "devices/base/status.h"
#include "kvraid/log/address.h"

namespace kvraid {

inline constexpr size_t kMaxKeySize = size_t{64} << 10;
inline constexpr size_t kMaxValueSize = size_t{1} << 30;

// How a record's value is compressed. The numbers are those in its flags.
enum class Compression : uint8_t {
  kNone = 0,
  kSnappy = 1,
  kLz4 = 8,
  kZstd = 9
};

// The record that holds a compression dictionary, which is always a split one.
struct DictionaryId {
  explicit operator bool() const { return size != 0; }
  bool operator==(const DictionaryId&) const = default;

  GroupId group = 0;
  uint32_t size = 0;  // Of the whole record, or 0 for no dictionary.
};

// What the mapping has of a record: its address and size. A split one starts at
// offset 0 of its group, and goes on through the groups with the next ids.
struct Location {
  static Location At(Address address, uint32_t size = 0) {
    return {address.group, address.offset(), size,
            static_cast<uint8_t>(address.chunk())};
  }
  static Location Of(DictionaryId dictionary) {
    return {.group = dictionary.group, .size = dictionary.size};
  }
  Address address() const { return Address::Of(group, chunk, offset); }
  // Whether it is the same record.
  bool operator==(const Location& other) const {
    return address() == other.address() && size == other.size;
  }

  GroupId group = 0;
  uint32_t offset = 0;
  uint32_t size = 0;  // Of the whole record.
  uint8_t chunk = 0;
  // It lives as long as the record does. A read has no need of this, since the
  // record names it too.
  DictionaryId dictionary;
};

struct Record {
  static constexpr size_t kMaxHeaderSize = 5 + 6 * kMaxVarintSize;

  // Parses the record at the start of `bytes`, which were read from `location`,
  // and sets the location's size and dictionary. Its key and value point into
  // them.
  static Status Parse(std::string_view bytes, uint64_t array_id,
                      Location* location, Record* record);

  // The size that the header at the start of `bytes` claims, unchecked, or 0 if
  // there is no such header.
  static uint32_t SizeOf(std::string_view bytes);

  // The part of the checksum that does not depend on where the record goes.
  uint32_t BodyChecksum() const;
  // Writes all of the header but its checksum, and returns its size.
  size_t EncodeHeader(char* header) const;
  static void SignHeader(char* header, size_t header_size,
                         uint32_t body_checksum, uint64_t array_id,
                         const Location& location);

  // Makes the checksum of the record at `bytes` that of another array.
  static void Resign(char* bytes, uint64_t from_array, uint64_t to_array);

  uint32_t column_family = 0;
  // Of a value whose age cannot be told from when it was stored, such as the
  // result of a merge.
  static constexpr uint64_t kUndated = 0;

  // Higher for a later write. A record that is moved keeps its version.
  uint64_t version = 0;
  // Which database wrote it, if that began as a copy and so shares its store:
  // the inode of its values. Otherwise 0.
  uint64_t writer = 0;
  Compression compression = Compression::kNone;
  DictionaryId dictionary;
  // Its value is a dictionary, and no key leads to it.
  bool is_dictionary = false;
  // Its write could still be rolled back or refused when it was stored.
  bool tentative = false;
  std::string_view key;
  std::string_view value;
};

struct LocatedRecord {
  Location location;
  Record record;
  std::string_view bytes;  // All of it.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_RECORD_H_
