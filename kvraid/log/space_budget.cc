#include "kvraid/log/space_budget.h"

#include <algorithm>
#include <functional>

namespace kvraid {
namespace {

constexpr uint64_t kKiB = 1024;
constexpr uint64_t kMiB = 1024 * kKiB;
constexpr uint64_t kGiB = 1024 * kMiB;

}  // namespace

SpaceBudget::SpaceBudget(const GroupCodec& codec,
                         const SlotCapacities& capacities,
                         const ArrayOptions& options)
    : codec_(codec),
      chunk_size_(options.chunk_size),
      largest_staging_(options.staging_size),
      largest_size_class_(options.size_classes.back()),
      sizes_(SizesFor(capacities)) {
  SetCapacities(capacities);
}

void SpaceBudget::SetCapacities(const SlotCapacities& capacities) {
  const Sizes next = SizesFor(capacities);
  reserved_ = next.device > sizes_.device ? next : sizes_;
  capacities_ = capacities;
  capacity_ = UsableCapacity(capacities, codec_.geometry().width());
}

SpaceBudget::Sizes SpaceBudget::SizesFor(
    const SlotCapacities& capacities) const {
  constexpr uint64_t kUnit = 64 * kKiB;
  SlotCapacities largest_first = capacities;
  std::ranges::sort(largest_first, std::greater());
  const uint64_t device = largest_first[codec_.geometry().width() - 1];
  const uint64_t share = device * codec_.geometry().data / 32;
  const uint64_t preferred = codec_.limits().preferred_value_size;
  Sizes sizes{.device = device};
  sizes.staging =
      std::max(kMiB, std::min(largest_staging_, share) / kUnit * kUnit);
  sizes.split_chunk = codec_.ChunkCapacity(
      std::min(std::max(512 * kKiB, preferred), device / 256));
  sizes.file_chunk = codec_.ChunkCapacity(
      !codec_.limits().ranged_reads
          ? 16 * kKiB
          : std::min(std::max((device >= 64 * kGiB ? 128 : 64) * kKiB,
                              std::min(preferred, device / 2048)),
                     device / 256));
  sizes.largest_chunk = codec_.limits().Footprint(
      codec_.header_size() +
      std::max(sizes.split_chunk, PackedChunk(device, largest_size_class_)));
  return sizes;
}

uint32_t SpaceBudget::PackedChunk(uint64_t record_size) const {
  return PackedChunk(sizes_.device, record_size);
}

uint32_t SpaceBudget::PackedChunk(uint64_t device, uint64_t record_size) const {
  if (chunk_size_ != 0) return codec_.ChunkCapacity(chunk_size_);
  // Without ranged reads a Get reads a whole chunk, so chunks are small.
  if (!codec_.limits().ranged_reads) {
    return codec_.ChunkCapacity(std::max(16 * kKiB, 4 * record_size));
  }
  // Chunks are large because each one costs memory, and ends in about half a
  // record of padding.
  const uint64_t usual = (device >= 256 * kGiB ? 256
                          : device >= kGiB     ? 128
                                               : 64) *
                         kKiB;
  return codec_.ChunkCapacity(
      std::min(std::max<uint64_t>({usual, 8 * record_size,
                                   codec_.limits().preferred_value_size}),
               device / 256));
}

uint32_t SpaceBudget::WindowSize() const {
  const uint64_t data = AsData(capacity());
  return (data <= 64 * kGiB ? 4 : data <= 256 * kGiB ? 8 : 16) * kKiB;
}

uint64_t SpaceBudget::open_limit() const {
  return std::min(sizes_.device / 64, 48 * kMiB / codec_.geometry().data);
}

uint64_t SpaceBudget::unstored_limit() const {
  return sizes_.staging / codec_.geometry().data;
}

// The limit is at most half of what version 1 reserved for the journal. The
// difference is the room in which an array that version 1 has filled can open
// and collect.
uint64_t SpaceBudget::JournalLimit(const Catalog& catalog) const {
  constexpr uint64_t kLongestReplay = 64 * kMiB;
  const uint64_t checkpoint = catalog.CheckpointSize() / codec_.geometry().data;
  return std::min(reserved_.device / 128,
                  std::clamp(8 * checkpoint, 8 * kMiB,
                             std::max(kLongestReplay, checkpoint)));
}

SlotSpace SpaceBudget::Space(const Catalog& catalog) const {
  const GroupTable& groups = catalog.groups();
  const int data = codec_.geometry().data;
  // Each slot keeps room for the journal, for the groups that recovery writes
  // again, and for two checkpoints and the entry between them.
  const uint64_t reserve =
      JournalLimit(catalog) + reserved_.staging / data +
      3 * (catalog.CheckpointSize() / data + groups.open_footprint()) +
      8 * codec_.limits().Footprint(4 * kKiB);
  return {codec_, capacities_, groups.used(), reserve, reserved_.largest_chunk};
}

int64_t SpaceBudget::Withheld(const Catalog& catalog, SpacePriority priority,
                              uint64_t promised, uint64_t collectable) const {
  const GroupTable& groups = catalog.groups();
  const int data = codec_.geometry().data;
  uint64_t reserve = groups.unplaced_footprint();
  // A flush or a compaction writes its files before it deletes their sources.
  const uint64_t files = groups.file_footprint();
  const uint64_t flush = std::min(files, capacity() / 8) / 2;
  // Up to 1/48 of the capacity, files are assumed to be the WALs of two write
  // buffers, which no compaction rewrites.
  const uint64_t beyond_wals = files - std::min(files, capacity() / 48);
  const uint64_t output = std::min({files, 2 * beyond_wals, capacity() / 16});
  // A compaction needs room for its output. That output counts as files, and so
  // also raises the reserve for flushes.
  const uint64_t compaction =
      output + std::min(files + output, capacity() / 8) / 2 - flush;
  const uint64_t two_open_files = 2 * kCostOfOpenGroup * reserved_.file_chunk;
  const uint64_t deletes = std::max(capacity() / 128, two_open_files);
  // A small tree's compaction fits in the reserve for deletes. A compaction can
  // wait for the collector, so garbage may stand in for the rest of its
  // reserve. That is better than keeping room free, which makes every move cost
  // more.
  const uint64_t beyond_deletes =
      std::max(flush + deletes, compaction + two_open_files / 2) - deletes;
  switch (priority) {
    case SpacePriority::kNewValues:
      reserve += deletes + beyond_deletes -
                 std::min(beyond_deletes, collectable / data / 2);
      [[fallthrough]];
    case SpacePriority::kCompaction:
      reserve += std::max(flush, promised / data) + two_open_files;
      [[fallthrough]];
    case SpacePriority::kFlush:
      reserve += 12 * reserved_.file_chunk + 3 * reserved_.split_chunk;
      [[fallthrough]];
    case SpacePriority::kBookkeeping:
      reserve += reserved_.largest_chunk;  // For any one group that is moved.
      [[fallthrough]];
    case SpacePriority::kMovedValues:
      break;
  }
  return static_cast<int64_t>(reserve);
}

}  // namespace kvraid
