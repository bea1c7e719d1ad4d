#include "kvraid/log/space_budget.h"

#include <algorithm>

namespace kvraid {
namespace {

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = 1024 * kKiB;
constexpr uint64_t kGiB = 1024 * kMiB;

}  // namespace

SpaceBudget::SpaceBudget(const GroupCodec& codec, int slots,
                         const ArrayOptions& options)
    : codec_(codec), slots_(slots), chunk_size_(options.chunk_size) {
  constexpr uint64_t kUnit = 64 * kKiB;
  const uint64_t share = capacity() * codec.geometry().data / 32;
  staging_size_ =
      std::max(kMiB, std::min(options.staging_size, share) / kUnit * kUnit);
  split_chunk_ = codec_.ChunkCapacity(std::min(512 * kKiB, capacity() / 256));
  file_chunk_ = codec_.ChunkCapacity(
      !codec_.limits().ranged_reads
          ? 16 * kKiB
          : std::min((capacity() >= 64 * kGiB ? 128 : 64) * kKiB,
                     capacity() / 256));
  move_room_ = codec_.limits().Footprint(
      codec_.header_size() +
      std::max(split_chunk_, PackedChunk(options.size_classes.back())));
}

uint64_t SpaceBudget::AsData(uint64_t bytes) const {
  return bytes * slots_ / codec_.geometry().width() * codec_.geometry().data;
}

uint32_t SpaceBudget::PackedChunk(uint64_t record_size) const {
  if (chunk_size_ != 0) return codec_.ChunkCapacity(chunk_size_);
  // Without ranged reads a Get reads a whole chunk, so chunks are small.
  if (!codec_.limits().ranged_reads) {
    return codec_.ChunkCapacity(std::max(16 * kKiB, 4 * record_size));
  }
  // Each object costs memory, and each ends in about half a record of padding.
  const uint64_t usual = (capacity() >= 256 * kGiB ? 256
                          : capacity() >= kGiB     ? 128
                                                   : 64) *
                         kKiB;
  return codec_.ChunkCapacity(
      std::min(std::max(usual, 8 * record_size), capacity() / 256));
}

uint32_t SpaceBudget::WindowSize() const {
  const uint64_t data = AsData(capacity());
  return (data <= 64 * kGiB ? 4 : data <= 256 * kGiB ? 8 : 16) * kKiB;
}

uint64_t SpaceBudget::open_limit() const {
  return std::min(capacity() / 64, 48 * kMiB / codec_.geometry().data);
}

uint64_t SpaceBudget::unstored_limit() const {
  return staging_size_ / codec_.geometry().data;
}

// This is at most half of what version 1 kept back, and the difference is the
// room in which an array that version 1 has filled opens and collects.
uint64_t SpaceBudget::JournalLimit(const Catalog& catalog) const {
  constexpr uint64_t kLongestReplay = 64 * kMiB;
  const uint64_t checkpoint = catalog.CheckpointSize() / codec_.geometry().data;
  return std::min(capacity() / 128,
                  std::clamp(8 * checkpoint, 8 * kMiB,
                             std::max(kLongestReplay, checkpoint)));
}

int64_t SpaceBudget::Room(const Catalog& catalog, Claimant claimant,
                          uint64_t promised) const {
  const GroupTable& groups = catalog.groups();
  const int data = codec_.geometry().data;
  // The journal, two checkpoints and the entry between them, and what recovery
  // writes again.
  uint64_t reserve =
      JournalLimit(catalog) + unstored_limit() +
      3 * (catalog.CheckpointSize() / data + groups.open_footprint()) +
      8 * codec_.limits().Footprint(4 * kKiB);
  // A flush or a compaction writes its files before it deletes their sources.
  const uint64_t rewrite = std::min(groups.file_footprint(), capacity() / 8);
  // An open group counts once as used, and three times above.
  const uint64_t two_open_files = 2 * 4 * FileChunk();
  switch (claimant) {
    case Claimant::kNewValues:
      reserve += rewrite / 2 + std::max(capacity() / 128, two_open_files);
      [[fallthrough]];
    case Claimant::kCompaction:
      reserve += std::max(rewrite / 2, promised / data) + two_open_files;
      [[fallthrough]];
    case Claimant::kFlush:
      reserve += 12 * FileChunk() + 3 * SplitChunk();
      [[fallthrough]];
    case Claimant::kBookkeeping:
      reserve += move_room_;
      [[fallthrough]];
    case Claimant::kMovedValues:
      break;
  }
  return static_cast<int64_t>(capacity() - reserve - groups.most_used());
}

}  // namespace kvraid
