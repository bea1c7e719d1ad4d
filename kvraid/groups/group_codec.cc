#include "kvraid/groups/group_codec.h"

#include <algorithm>
#include <cstring>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr uint8_t kVersion = 1;

}  // namespace

GroupShape ChunkHeader::Shape() const {
  GroupShape shape;
  for (const uint32_t length : lengths) {
    shape.size += length;
    shape.width = std::max(shape.width, length);
    if (length > 0) ++shape.chunks;
  }
  return shape;
}

uint32_t GroupCodec::ChunkCapacity(uint64_t footprint) const {
  constexpr uint64_t kSmallest = 512;
  const uint64_t most =
      std::min(limits_.max_value_size, kMaxChunkSize) / limits_.unit_payload;
  const uint64_t units = std::clamp(
      footprint / limits_.unit_size,
      std::min(most, DivideUp(kSmallest, limits_.unit_payload)), most);
  return units * limits_.unit_payload - header_size();
}

uint64_t GroupCodec::Footprint(const Group& group, int position) const {
  if (!group.placement.Has(position)) return 0;
  const GroupShape& shape = group.shape;
  const bool short_end =
      !IsPacked(group.key.slab) && position == shape.chunks - 1;
  return limits_.Footprint(
      header_size() +
      (short_end ? shape.size - position * shape.width : shape.width));
}

uint64_t GroupCodec::Footprint(const Group& group) const {
  uint64_t bytes = 0;
  for (int position = 0; position < geometry().width(); ++position)
    bytes += Footprint(group, position);
  return bytes;
}

GroupShape GroupCodec::ShapeOfRun(uint32_t size, uint32_t min_width) const {
  // Each chunk is an object, and costs a command, so none is made tiny.
  constexpr uint32_t kLeastWidth = 1024;
  const uint64_t even = std::max<uint64_t>(
      {DivideUp(size, geometry().data), min_width, kLeastWidth});
  const uint64_t filled = DivideUp(header_size() + even, limits_.unit_payload) *
                              limits_.unit_payload -
                          header_size();
  const auto width = static_cast<uint32_t>(
      std::min<uint64_t>({size, filled, ChunkCapacity(UINT64_MAX)}));
  return {size, width, static_cast<uint8_t>(size ? DivideUp(size, width) : 0)};
}

std::vector<std::string_view> GroupCodec::Cut(std::string_view run,
                                              uint32_t width) {
  std::vector<std::string_view> chunks;
  for (size_t offset = 0; offset < run.size(); offset += width) {
    chunks.push_back(run.substr(offset, width));
  }
  return chunks;
}

GroupImage GroupCodec::Encode(const Group& group, uint64_t owner,
                              std::span<const std::string_view> data) const {
  std::string header(sizeof(uint32_t), '\0');
  PutFixed(&header, uint32_t{kVersion});
  PutFixed(&header, owner);
  size_t width = 0;
  for (const std::string_view chunk : data) {
    PutFixed(&header, static_cast<uint32_t>(chunk.size()));
    width = std::max(width, chunk.size());
  }
  header.resize(header_size());

  const GroupKey& key = group.key;
  GroupImage image{key, group.placement};
  std::array<char*, kMaxWidth> shards{};
  const int data_chunks = geometry().data;
  for (int position = 0; position < geometry().width(); ++position) {
    Buffer& chunk = image.chunks[position] = Buffer(header.size() + width);
    char* bytes = shards[position] = chunk.data() + header.size();
    if (position >= data_chunks) continue;
    const size_t length =
        position < std::ssize(data) ? data[position].copy(bytes, width) : 0;
    std::memset(bytes + length, 0, width - length);
    chunk = chunk.Part(0, length > 0 ? header.size() + length : 0);
  }
  code_.Encode(std::span(shards).first(geometry().width()), width);

  for (int position = 0; position < geometry().width(); ++position) {
    const Buffer& chunk = image.chunks[position];
    if (chunk.empty()) continue;
    header.copy(chunk.data(), header.size());
    StoreFixed(chunk.data(), Checksum(key, position, chunk.view()));
  }
  return image;
}

Status GroupCodec::Parse(const GroupKey& key, int position,
                         std::string_view stored, ChunkHeader* header) const {
  Decoder in(stored);
  if (stored.size() < header_size() ||
      in.Fixed<uint32_t>() != Checksum(key, position, stored)) {
    return Status::Corruption("a chunk fails its checksum");
  }
  if (const uint8_t version = in.Fixed<uint32_t>(); version > kVersion) {
    return NewerFormat("a chunk", version, kVersion);
  }
  *header = {.owner = in.Fixed<uint64_t>()};
  bool sound = true;
  for (int i = 0; i < geometry().data; ++i) {
    const uint32_t length = header->lengths[i] = in.Fixed<uint32_t>();
    sound &= length <= kMaxChunkSize &&
             (i == 0 ? length > 0 : length == 0 || header->lengths[i - 1] > 0);
  }
  const uint32_t length = position < geometry().data ? header->lengths[position]
                                                     : header->Shape().width;
  return sound && in.rest().size() == length
             ? Status::OK()
             : Status::Corruption("a chunk has an impossible shape");
}

uint32_t GroupCodec::Checksum(const GroupKey& key, int position,
                              std::string_view stored) const {
  return Crc32c(stored.substr(sizeof(uint32_t)),
                Crc32c(key.ChunkKey(position), Crc32cOfNumbers({array_id_})));
}

}  // namespace kvraid
