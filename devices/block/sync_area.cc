#include "devices/block/sync_area.h"

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr size_t kMaxKeySize = 32;
// Of a note, beyond its key.
constexpr size_t kMaxNoteOverhead = 24;
constexpr size_t kChecksumAt = kBlockPayload - sizeof(uint32_t);

uint32_t NoteChecksum(std::string_view note, uint64_t device_id, uint32_t salt,
                      uint64_t block) {
  return Crc32c(note, Crc32cOfNumbers({device_id, salt, block}));
}

}  // namespace

bool Lane::Suits(std::string_view key, size_t value_size) {
  return key.size() <= kMaxKeySize &&
         BlocksFor(key, value_size) <= kMaxBlocks / 8;
}

uint64_t Lane::BlocksFor(std::string_view key, size_t value_size) {
  return BlocksForValue(value_size + key.size() + kMaxNoteOverhead);
}

void Lane::Write(uint64_t device_id, std::string_view key, const Object& object,
                 std::string_view value, TransferSet& transfers) const {
  const Extent taken{object.extents.front().start,
                     BlocksFor(key, value.size())};
  std::string note;
  IndexEntry{key, object}.AppendTo(&note);
  PutFixed(&note, static_cast<uint8_t>(note.size()));
  PutFixed(&note, NoteChecksum(note, device_id, salt, taken.end() - 1));
  std::string noted(value);
  noted.resize(taken.count * kBlockPayload - note.size());
  WriteObject(device_id, key, {.salt = object.salt, .extents = {taken}},
              noted + note, transfers);
}

Status Lane::ReadNotes(
    Medium& medium, uint64_t device_id,
    const std::function<void(const IndexEntry&)>& visit) const {
  const Buffer bytes(blocks.count * kBlockSize);
  KVRAID_RETURN_IF_ERROR(TransferSet::Run(
      medium, [&](TransferSet& reads) { reads.Read(blocks.start, bytes); }));
  for (uint64_t i = 0; i < blocks.count; ++i) {
    const std::optional<IndexEntry> entry =
        ParseNote(bytes.view().substr(i * kBlockSize, kBlockSize), device_id,
                  blocks.start + i);
    if (entry) visit(*entry);
  }
  return Status::OK();
}

std::optional<IndexEntry> Lane::ParseNote(std::string_view bytes,
                                          uint64_t device_id,
                                          uint64_t block) const {
  const char* end = bytes.data() + kChecksumAt;
  const size_t entry_size = LoadFixed<uint8_t>(end - 1);
  const std::string_view note(end - 1 - entry_size, end);
  if (LoadFixed<uint32_t>(end) != NoteChecksum(note, device_id, salt, block)) {
    return std::nullopt;
  }
  Decoder in(note.substr(0, entry_size));
  IndexEntry entry = IndexEntry::Parse(in, blocks);
  if (!in.ok() || !entry.object) return std::nullopt;
  return entry;
}

}  // namespace kvraid
