#include "mapping/value_files/format.h"

#include <utility>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr std::string_view kMagic = "KVRAIDVF";
constexpr uint32_t kVersion = 2;

Status Damaged() { return Status::Corruption("not a whole value file"); }

}  // namespace

Status ValueFileDirectory::HeaderSize(std::string_view prefix, uint64_t* size) {
  Decoder in(prefix);
  if (in.Bytes(kMagic.size()) != kMagic) return Damaged();
  if (const auto version = in.Fixed<uint32_t>(); version > kVersion) {
    return NewerFormat("the value file", version, kVersion);
  }
  *size = kPrefixSize + in.Fixed<uint32_t>();
  return in.ok() ? Status::OK() : Damaged();
}

Status ValueFileDirectory::Decode(std::string_view header,
                                  ValueFileDirectory* directory) {
  Decoder in(header);
  in.Bytes(kMagic.size());
  const bool first_version = in.Fixed<uint32_t>() < 2;
  in.Fixed<uint32_t>();
  const auto checksum = in.Fixed<uint32_t>();
  if (checksum != Crc32c(in.rest())) return Damaged();
  directory->array_id = in.Fixed<uint64_t>();
  directory->groups.resize(in.Count());
  directory->ends_in_crc = !first_version;
  Address previous;
  for (ValueGroup& value_group : directory->groups) {
    Group& group = value_group.group;
    previous = value_group.first =
        first_version ? Address{in.Varint()} : Address::Decode(in, previous);
    group.key.slab = static_cast<Slab>(in.Varint<uint8_t>());
    group.shape = {in.Varint<uint32_t>(), in.Varint<uint32_t>(),
                   in.Varint<uint8_t>()};
    if (!first_version) value_group.forwarding = SharedBytes(in.String());
    if (!value_group.IsSound() ||
        value_group.last().group >= kGroupIdLimit / 2 ||
        group.shape.size == 0 || group.shape.width > kMaxChunkSize ||
        group.shape.chunks > Geometry::kMaxData ||
        group.shape.size > group.shape.width * group.shape.chunks) {
      in.Fail();
    }
  }
  return in.ok() ? Status::OK() : Damaged();
}

std::string ValueFileDirectory::Encode() const {
  std::string directory;
  PutFixed(&directory, array_id);
  PutVarint(&directory, groups.size());
  Address previous;
  for (const ValueGroup& value_group : groups) {
    const auto& [key, shape, placement] = value_group.group;
    value_group.first.AppendTo(&directory,
                               std::exchange(previous, value_group.first));
    for (const uint64_t number :
         std::initializer_list<uint64_t>{static_cast<uint8_t>(key.slab),
                                         shape.size, shape.width, shape.chunks})
      PutVarint(&directory, number);
    PutString(&directory, value_group.forwarding.view());
  }
  std::string header(kMagic);
  PutFixed(&header, kVersion);
  PutFixed(&header, static_cast<uint32_t>(directory.size()));
  PutFixed(&header, Crc32c(directory));
  return header + directory;
}

uint64_t ValueFileDirectory::FileSize(uint64_t header_size) const {
  uint64_t size = header_size + (ends_in_crc ? sizeof(uint32_t) : 0);
  for (const ValueGroup& value_group : groups)
    size += SizeInValueFile(value_group.group);
  return size;
}

uint64_t SizeInValueFile(const Group& group) {
  return IsPacked(group.key.slab) ? group.shape.width * group.shape.chunks
                                  : group.shape.size;
}

}  // namespace kvraid
