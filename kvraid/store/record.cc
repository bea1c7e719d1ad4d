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

struct Header {
  uint32_t checksum;
  uint64_t key_size;
  uint64_t value_size;
};

// Reads the rest of it into `record`.
Header ReadHeader(Decoder& in, Record* record) {
  const auto checksum = in.Fixed<uint32_t>();
  const auto flags = in.Fixed<uint8_t>();
  record->compressed = (flags & kCompressed) != 0;
  record->column_family = in.Varint<uint32_t>();
  record->version = in.Varint();
  const Header header{checksum, in.Varint(), in.Varint()};
  if ((flags & ~kCompressed) != kPresent || header.key_size > kMaxKeySize ||
      header.value_size > kMaxValueSize) {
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

Status ParseChunk(std::string_view bytes, uint64_t array_id, GroupId group,
                  int chunk, std::vector<PlacedRecord>* records) {
  Location location{.group = group, .chunk = static_cast<uint8_t>(chunk)};
  while (bytes.find_first_not_of('\0') != std::string_view::npos) {
    Record record;
    KVRAID_RETURN_IF_ERROR(Record::Parse(bytes, array_id, &location, &record));
    records->push_back({location, record});
    bytes.remove_prefix(location.size);
    location.offset += location.size;
  }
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
