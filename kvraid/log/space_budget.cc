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
  const uint64_t usual = capacity() >= kGiB ? 128 * kKiB : 64 * kKiB;
  return codec_.ChunkCapacity(
      std::min(std::max(usual, 8 * record_size), capacity() / 256));
}

uint32_t SpaceBudget::SplitChunk() const {
  return codec_.ChunkCapacity(std::min(512 * kKiB, capacity() / 256));
}

uint32_t SpaceBudget::FileChunk() const {
  if (!codec_.limits().ranged_reads) return codec_.ChunkCapacity(16 * kKiB);
  return codec_.ChunkCapacity(
      std::min((capacity() >= 64 * kGiB ? 128 : 64) * kKiB, capacity() / 256));
}

uint64_t SpaceBudget::unstored_limit() const {
  return staging_size_ / codec_.geometry().data;
}

uint64_t SpaceBudget::JournalLimit(const Catalog& catalog) const {
  const uint64_t checkpoint = catalog.CheckpointSize() / codec_.geometry().data;
  return std::min(capacity() / 64, std::max(16 * kMiB, 16 * checkpoint));
}

int64_t SpaceBudget::Room(const Catalog& catalog, Claimant claimant) const {
  const GroupTable& groups = catalog.groups();
  // The journal, two checkpoints and the entry between them, and what recovery
  // writes again.
  uint64_t reserve = JournalLimit(catalog) + unstored_limit() +
                     3 * (catalog.CheckpointSize() / codec_.geometry().data +
                          groups.open_footprint()) +
                     SplitChunk() + 8 * codec_.limits().Footprint(4 * kKiB);
  // A flush or a compaction writes its files before it deletes their sources.
  const uint64_t rewrite = std::min(groups.file_footprint(), capacity() / 8);
  switch (claimant) {
    case Claimant::kNewValues:
      reserve += rewrite / 2 + capacity() / 128;
      [[fallthrough]];
    case Claimant::kCompaction:
      reserve += rewrite / 2 + 8 * FileChunk();
      [[fallthrough]];
    case Claimant::kFlush:
      reserve += 6 * SplitChunk();
      [[fallthrough]];
    case Claimant::kMovedValues:
      reserve += 12 * FileChunk();
      [[fallthrough]];
    case Claimant::kBookkeeping:
      break;
  }
  return static_cast<int64_t>(capacity() - reserve - groups.most_used());
}

}  // namespace kvraid
