#include "kvraid/store/record.h"

#include <string>

#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

// Always set, which tells a record from the zeros after a chunk's end.
constexpr uint8_t kPresent = 0x80;
constexpr uint8_t kCompressionBits = 0x09;
constexpr uint8_t kHasWriter = 0x02;
constexpr uint8_t kTentative = 0x04;
constexpr uint8_t kHasDictionary = 0x10;
constexpr uint8_t kIsDictionary = 0x20;
constexpr uint8_t kUnused = 0x40;

uint32_t Checksum(std::string_view header, uint32_t body_checksum,
                  uint64_t array_id, const Location& location) {
  return Crc32cOfNumbers(
      {array_id, location.group, location.chunk, location.offset},
      Crc32c(header.substr(sizeof(uint32_t)), body_checksum));
}

struct Header {
  uint32_t checksum;
  uint64_t key_size;
  uint64_t value_size;
};

// Reads a header, and puts the fields that Header lacks into `record`. Fails
// `in` if the header is not valid.
Header ReadHeader(Decoder& in, Record* record) {
  const auto checksum = in.Fixed<uint32_t>();
  const auto flags = in.Fixed<uint8_t>();
  record->compression = static_cast<Compression>(flags & kCompressionBits);
  record->is_dictionary = (flags & kIsDictionary) != 0;
  record->tentative = (flags & kTentative) != 0;
  record->column_family = in.Varint<uint32_t>();
  record->version = in.Varint();
  record->writer = (flags & kHasWriter) != 0 ? in.Varint() : 0;
  record->dictionary = {};
  if ((flags & kHasDictionary) != 0)
    record->dictionary = {in.Varint(), in.Varint<uint32_t>()};
  const Header header{checksum, in.Varint(), in.Varint()};
  if ((flags & (kPresent | kUnused)) != kPresent ||
      header.key_size > kMaxKeySize || header.value_size > kMaxValueSize) {
    in.Fail();
  }
  return header;
}

}  // namespace

Status Record::Parse(std::string_view bytes, uint64_t array_id,
                     Location* location, Record* record) {
  Decoder in(bytes);
  const Header header = ReadHeader(in, record);
  const size_t header_size = bytes.size() - in.rest().size();
  record->key = in.Bytes(header.key_size);
  record->value = in.Bytes(header.value_size);
  if (!in.ok() || header.checksum != Checksum(bytes.substr(0, header_size),
                                              record->BodyChecksum(), array_id,
                                              *location)) {
    return Status::Corruption("a record in group " +
                              std::to_string(location->group) +
                              " fails its checksum");
  }
  location->size = bytes.size() - in.rest().size();
  location->dictionary = record->dictionary;
  return Status::OK();
}

uint32_t Record::SizeOf(std::string_view bytes) {
  Decoder in(bytes);
  Record record;
  const Header header = ReadHeader(in, &record);
  return in.ok() ? bytes.size() - in.rest().size() + header.key_size +
                       header.value_size
                 : 0;
}

void Record::RebindToArray(char* bytes, uint64_t from_array,
                           uint64_t to_array) {
  // A CRC is linear, so the change does not depend on the rest of its input.
  StoreFixed(bytes, LoadFixed<uint32_t>(bytes) ^
                        Checksum("crc.", 0, from_array, {}) ^
                        Checksum("crc.", 0, to_array, {}));
}

uint32_t Record::BodyChecksum() const { return Crc32c(value, Crc32c(key)); }

size_t Record::EncodeHeader(char* header) const {
  char* out = header + sizeof(uint32_t);
  *out++ = static_cast<char>(
      kPresent | static_cast<uint8_t>(compression) |
      (writer != 0 ? kHasWriter : 0) | (tentative ? kTentative : 0) |
      (dictionary ? kHasDictionary : 0) | (is_dictionary ? kIsDictionary : 0));
  out = StoreVarint(StoreVarint(out, column_family), version);
  if (writer != 0) out = StoreVarint(out, writer);
  if (dictionary)
    out = StoreVarint(StoreVarint(out, dictionary.group), dictionary.size);
  out = StoreVarint(StoreVarint(out, key.size()), value.size());
  return out - header;
}

void Record::SignHeader(char* header, size_t header_size,
                        uint32_t body_checksum, uint64_t array_id,
                        const Location& location) {
  StoreFixed(header, Checksum({header, header_size}, body_checksum, array_id,
                              location));
}

}  // namespace kvraid
