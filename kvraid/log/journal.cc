#include "kvraid/log/journal.h"

#include <algorithm>

namespace kvraid {
namespace {

constexpr uint8_t kVersion = 3;
constexpr size_t kEntryHeaderSize = 18;
// A "part" here is one of the groups of an entry. This is the device space of
// each chunk of a full part, unless the devices prefer larger values.
constexpr uint32_t kPartChunkFootprint = 256 << 10;
// A part is not cut into chunks smaller than this, since having fewer devices
// to flush is then worth more than having fewer bytes to write.
constexpr uint32_t kLeastPartWidth = 16 << 10;
constexpr size_t kPartsPerBatch = 16;

// Reads the journal's groups in order, a batch at a time.
class PartReader {
 public:
  PartReader(const GroupStore& store, JournalRoot root)
      : store_(store), root_(root), first_(root.sequence) {}

  // Returns the read of the group `sequence`, which must not be lower than the
  // last one asked for.
  const GroupRead& At(uint64_t sequence) {
    if (sequence >= first_ + parts_.size()) {
      first_ = sequence;
      parts_.assign(kPartsPerBatch, {});
      for (size_t i = 0; i < parts_.size(); ++i) {
        const uint64_t id = first_ + i;
        parts_[i].key = {Slab::kJournal, root_.epoch, id};
        parts_[i].placement = Placement::Rotated(
            id, root_.SlotsAt(id), store_.codec().geometry().width());
        parts_[i].all = true;
      }
      store_.Read(parts_);
    }
    return parts_[sequence - first_];
  }

  // Returns true if an entry later than the one at `start` was begun. It
  // searches from the unreadable group `broken` until a batch's worth of groups
  // in a row have no chunk. A chunk's owner is its entry's first group.
  bool GoesOnAfter(uint64_t start, uint64_t broken) {
    for (uint64_t sequence = broken, misses = 0; misses < kPartsPerBatch;
         ++sequence) {
      const std::optional<ChunkHeader>& header = At(sequence).header;
      if (header && header->owner > start) return true;
      misses = header ? 0 : misses + 1;
    }
    return false;
  }

 private:
  const GroupStore& store_;
  const JournalRoot root_;
  uint64_t first_;
  std::vector<GroupRead> parts_;
};

// Reads the entry at `*sequence` into `bytes`, and advances past it, or to the
// part that failed.
Status ReadEntry(PartReader& parts, uint64_t* sequence, std::string* bytes,
                 JournalEntry* entry,
                 const std::function<void(const GroupRead&)>& on_part) {
  for (;; ++*sequence) {
    if (Status status = JournalEntry::Parse(*bytes, entry);
        !status.IsIncomplete()) {
      return status;
    }
    const GroupRead& part = parts.At(*sequence);
    KVRAID_RETURN_IF_ERROR(part.status);
    on_part(part);
    for (const Buffer& chunk : part.data) bytes->append(chunk.view());
  }
}

}  // namespace

Status JournalEntry::Parse(std::string_view bytes, JournalEntry* entry) {
  Decoder in(bytes);
  if (const auto version = in.Fixed<uint8_t>(); version > kVersion) {
    return NewerFormat("the journal", version, kVersion);
  }
  entry->kind = static_cast<Kind>(in.Fixed<uint8_t>());
  entry->lsn = in.Fixed<uint64_t>();
  entry->ops = in.Bytes(in.Fixed<uint64_t>());
  return in.ok() ? Status::OK() : Status::Incomplete();
}

std::string JournalEntry::Encode() const {
  std::string bytes;
  bytes.reserve(kEntryHeaderSize + ops.size());
  PutFixed(&bytes, kVersion);
  PutFixed(&bytes, static_cast<uint8_t>(kind));
  PutFixed(&bytes, lsn);
  PutFixed(&bytes, uint64_t{ops.size()});
  bytes.append(ops);
  return bytes;
}

Status Journal::Replay(JournalRoot root,
                       const std::function<Status(const JournalEntry&)>& visit,
                       JournalEnd* end) {
  PartReader parts(store_, root);
  for (uint64_t sequence = root.sequence;;) {
    const uint64_t start = sequence;
    std::string bytes;
    JournalEntry entry;
    std::vector<GroupImage> missing;
    const Status status =
        ReadEntry(parts, &sequence, &bytes, &entry, [&](const GroupRead& part) {
          const GroupShape shape = part.header->Shape();
          parts_.push_back(
              {part.key, shape,
               shape.Trim(part.placement, store_.codec().geometry())});
          if (part.bad.any())
            missing.push_back(store_.Reencode(part, part.bad));
        });
    if (status.ok()) {
      std::erase_if(missing, [](const GroupImage& image) {
        return std::ranges::all_of(image.chunks, &Buffer::empty);
      });
      missing_chunks_ = std::move(missing);
      KVRAID_RETURN_IF_ERROR(visit(entry));
      continue;
    }
    if (status.IsNotSupported()) return status;
    const GroupRead& part = parts.At(sequence);
    // The cases are explained in recovery.h.
    *end = {.reason = status};
    if (status.IsIOError() && !part.never_whole) {
      end->kind = JournalEnd::Kind::kInDoubt;
    } else if (part.header || sequence > start || !part.never_whole) {
      end->kind = JournalEnd::Kind::kCutShort;
    }
    if (parts.GoesOnAfter(start, sequence)) end->kind = JournalEnd::Kind::kGap;
    return store_.membership().Health();
  }
}

Status Journal::Append(const JournalEntry& entry) {
  const std::string bytes = entry.Encode();

  const GroupCodec& codec = store_.codec();
  const uint32_t part_size =
      codec.ChunkCapacity(
          std::max(kPartChunkFootprint, codec.limits().preferred_value_size)) *
      codec.geometry().data;
  const uint64_t start = next_.sequence;
  std::vector<GroupImage> images;
  for (const std::string_view part : GroupCodec::Cut(bytes, part_size)) {
    if (images.size() == kPartsPerBatch) {
      KVRAID_RETURN_IF_ERROR(store_.Write(images, /*durable=*/true));
      images.clear();
    }
    const uint64_t id = next_.sequence++;
    const GroupShape shape = codec.ShapeOfRun(part.size(), kLeastPartWidth);
    const Group& group = parts_.emplace_back(
        Group{{Slab::kJournal, next_.epoch, id},
              shape,
              shape.Trim(
                  Placement::Rotated(id, next_.slots, codec.geometry().width()),
                  codec.geometry())});
    if (entry.kind == JournalEntry::Kind::kOps)
      footprint_ += codec.Footprint(group, 0);
    images.push_back(
        codec.Encode(group, start, GroupCodec::Cut(part, group.shape.width)));
  }
  return store_.Write(images, /*durable=*/true);
}

std::vector<Group> Journal::TrimTo(JournalRoot root) {
  const auto kept = std::ranges::find(
      parts_, GroupKey{Slab::kJournal, root.epoch, root.sequence}, &Group::key);
  std::vector<Group> trimmed(parts_.begin(), kept);
  parts_.erase(parts_.begin(), kept);
  return trimmed;
}

}  // namespace kvraid
