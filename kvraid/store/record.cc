#include "kvraid/store/record.h"

#include <string>

#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

// Always set, which tells a record from the zeros after a chunk's end.
constexpr uint8_t kPresent = 0x80;
constexpr uint8_t kCompressed = 0x01;

uint32_t Checksum(std::string_view header, uint32_t body_checksum,
                  uint64_t array_id, const Location& location) {
  return Crc32cOfNumbers(
      {array_id, location.group, location.chunk, location.offset},
      Crc32c(header.substr(sizeof(uint32_t)), body_checksum));
}

}  // namespace

Status Record::Parse(std::string_view bytes, uint64_t array_id,
                     Location* location, Record* record) {
  Decoder in(bytes);
  const auto checksum = in.Fixed<uint32_t>();
  const auto flags = in.Fixed<uint8_t>();
  record->compressed = (flags & kCompressed) != 0;
  record->column_family = in.Varint<uint32_t>();
  record->version = in.Varint();
  const uint64_t key_size = in.Varint();
  const uint64_t value_size = in.Varint();
  const std::string_view header =
      bytes.substr(0, bytes.size() - in.rest().size());
  record->key = in.Bytes(key_size);
  record->value = in.Bytes(value_size);
  if (!in.ok() || (flags & ~kCompressed) != kPresent ||
      checksum !=
          Checksum(header, record->BodyChecksum(), array_id, *location)) {
    return Status::Corruption("a record in group " +
                              std::to_string(location->group) +
                              " fails its checksum");
  }
  location->size = bytes.size() - in.rest().size();
  return Status::OK();
}

uint32_t Record::BodyChecksum() const { return Crc32c(value, Crc32c(key)); }

size_t Record::EncodeHeader(char* header) const {
  char* out = header + sizeof(uint32_t);
  *out++ = static_cast<char>(kPresent | (compressed ? kCompressed : 0));
  for (const uint64_t number :
       {uint64_t{column_family}, version, key.size(), value.size()}) {
    out = StoreVarint(out, number);
  }
  return out - header;
}

void Record::SignHeader(char* header, size_t header_size,
                        uint32_t body_checksum, uint64_t array_id,
                        const Location& location) {
  StoreFixed(header, Checksum({header, header_size}, body_checksum, array_id,
                              location));
}

}  // namespace kvraid
