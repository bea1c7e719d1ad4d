// A record is a key and its value, as a group stores them. Its checksum binds
// it to its array and its address, so the wrong record never passes for the
// right one. The address is for life, so a move leaves a record's bytes as they
// are.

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

// Names the record that holds a compression dictionary. That record is always
// split, so its group and size are enough to find it.
struct DictionaryId {
  explicit operator bool() const { return size != 0; }
  bool operator==(const DictionaryId&) const = default;

  GroupId group = 0;
  uint32_t size = 0;  // Of the whole record, or 0 for no dictionary.
};

// What the tree stores of a record: its address and size. A split record, which
// has groups of its own, starts at offset 0 of `group`, and goes on through the
// groups with the next ids.
struct Location {
  static Location At(Address address, uint32_t size = 0) {
    return {address.group, address.offset(), size,
            static_cast<uint8_t>(address.chunk())};
  }
  static Location Of(DictionaryId dictionary) {
    return {.group = dictionary.group, .size = dictionary.size};
  }
  Address address() const { return Address::Of(group, chunk, offset); }
  // Whether both name the same record.
  bool operator==(const Location& other) const {
    return address() == other.address() && size == other.size;
  }

  GroupId group = 0;
  uint32_t offset = 0;
  uint32_t size = 0;  // Of the whole record.
  uint8_t chunk = 0;
  // The dictionary that the record needs, if any. It is here so that a liveness
  // scan keeps the dictionary as long as the record. A read does not need it,
  // since the record names its dictionary too.
  DictionaryId dictionary;
};

// A record is stored as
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
// and then the array's id and the group, chunk and offset of the record's
// address, as u64s.
struct Record {
  static constexpr size_t kMaxHeaderSize = 5 + 6 * kMaxVarintSize;

  // Parses the record at the start of `bytes`, checks it against the address in
  // `location`, and sets the location's size and dictionary. The record's key
  // and value point into `bytes`. Returns Corruption if the check fails.
  static Status Parse(std::string_view bytes, uint64_t array_id,
                      Location* location, Record* record);

  // Returns the record size that the header at the start of `bytes` claims,
  // without verifying the checksum, or 0 if there is no valid header.
  static uint32_t SizeOf(std::string_view bytes);

  // Returns the checksum of the key and value. It does not depend on where the
  // record goes, so it can be computed before taking the op log's mutex.
  uint32_t BodyChecksum() const;
  // Writes all of the header but its checksum, and returns the header's size.
  // `header` needs room for kMaxHeaderSize bytes.
  size_t EncodeHeader(char* header) const;
  // Fills in the checksum of a header that EncodeHeader() wrote.
  static void SignHeader(char* header, size_t header_size,
                         uint32_t body_checksum, uint64_t array_id,
                         const Location& location);

  // Changes the checksum of the record at `bytes`, which is for the array with
  // the id `from_array`, to be valid for `to_array`.
  static void RebindToArray(char* bytes, uint64_t from_array,
                            uint64_t to_array);

  uint32_t column_family = 0;
  // The version of a value whose age cannot be told from when it was stored,
  // such as the result of a merge.
  static constexpr uint64_t kUndated = 0;

  // Higher for a later write. A record that is moved keeps its version.
  uint64_t version = 0;
  // Tells apart the databases that share a store. For one that began as a copy
  // it is the inode of its values, and for the original it is 0.
  uint64_t writer = 0;
  Compression compression = Compression::kNone;
  DictionaryId dictionary;
  // Whether the value is a dictionary, to which no key leads.
  bool is_dictionary = false;
  // Whether the write could still be rolled back or refused when it was stored.
  bool tentative = false;
  std::string_view key;
  std::string_view value;
};

struct LocatedRecord {
  Location location;
  Record record;
  std::string_view bytes;  // The whole record, header included.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_RECORD_H_
