#include "devices/block/sync_area.h"

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr size_t kMaxKeySize = 32;
// The most bytes that a trailer takes, apart from its key.
constexpr size_t kMaxTrailerOverhead = 24;
constexpr size_t kChecksumAt = kBlockPayload - sizeof(uint32_t);

uint32_t TrailerChecksum(std::string_view trailer, uint64_t device_id,
                         uint32_t salt, uint64_t block) {
  return Crc32c(trailer, Crc32cOfNumbers({device_id, salt, block}));
}

}  // namespace

bool SyncArea::Suits(std::string_view key, size_t value_size) {
  return key.size() <= kMaxKeySize &&
         BlocksFor(key, value_size) <= kMaxBlocks / 8;
}

uint64_t SyncArea::BlocksFor(std::string_view key, size_t value_size) {
  return BlocksForValue(value_size + key.size() + kMaxTrailerOverhead);
}

void SyncArea::Write(uint64_t device_id, std::string_view key,
                     const Object& object, std::string_view value,
                     TransferSet& transfers) const {
  const Extent taken{object.extents.front().start,
                     BlocksFor(key, value.size())};
  std::string trailer;
  IndexEntry{key, object}.AppendTo(&trailer);
  PutFixed(&trailer, static_cast<uint8_t>(trailer.size()));
  PutFixed(&trailer,
           TrailerChecksum(trailer, device_id, salt, taken.end() - 1));
  std::string padded(value);
  padded.resize(taken.count * kBlockPayload - trailer.size());
  WriteObject(device_id, key, {.salt = object.salt, .extents = {taken}},
              padded + trailer, transfers);
}

Status SyncArea::ReadTrailers(
    Medium& medium, uint64_t device_id,
    const std::function<void(const IndexEntry&)>& visit) const {
  const Buffer bytes(blocks.count * kBlockSize);
  KVRAID_RETURN_IF_ERROR(TransferSet::Run(
      medium, [&](TransferSet& reads) { reads.Read(blocks.start, bytes); }));
  for (uint64_t i = 0; i < blocks.count; ++i) {
    const std::optional<IndexEntry> entry =
        ParseTrailer(bytes.view().substr(i * kBlockSize, kBlockSize), device_id,
                     blocks.start + i);
    if (entry) visit(*entry);
  }
  return Status::OK();
}

std::optional<IndexEntry> SyncArea::ParseTrailer(std::string_view bytes,
                                                 uint64_t device_id,
                                                 uint64_t block) const {
  const char* end = bytes.data() + kChecksumAt;
  const size_t entry_size = LoadFixed<uint8_t>(end - 1);
  const std::string_view trailer(end - 1 - entry_size, end);
  if (LoadFixed<uint32_t>(end) !=
      TrailerChecksum(trailer, device_id, salt, block)) {
    return std::nullopt;
  }
  Decoder in(trailer.substr(0, entry_size));
  IndexEntry entry = IndexEntry::Parse(in, blocks);
  if (!in.ok() || !entry.object) return std::nullopt;
  return entry;
}

}  // namespace kvraid
