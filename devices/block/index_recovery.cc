#include "devices/block/index_recovery.h"

#include <algorithm>
#include <bit>
#include <numeric>
#include <utility>

namespace kvraid {
namespace {

// About how many objects there are for each page of a long log, whose pages
// restate each object a few times. It serves only to size the table.
constexpr uint64_t kObjectsPerPage = 64;

// Reads the whole object. Returns OK if it is intact, Corruption if it is not,
// or else the error of the read.
Status Verify(Medium& medium, uint64_t device_id, std::string_view key,
              const Object& object) {
  const ObjectRead read(device_id, key, object, 0, object.size);
  KVRAID_RETURN_IF_ERROR(TransferSet::Run(
      medium, [&](TransferSet& transfers) { read.Start(object, transfers); }));
  Buffer value;
  return read.Finish(&value);
}

// An extent that the object in `slot` of the table occupies.
struct OwnedExtent {
  uint64_t start;
  uint32_t count;
  uint32_t slot;
};

// Returns the extents of all objects, sorted by their first block. There may be
// tens of millions, so they are bucketed by range of the device first, and each
// bucket is sorted alone.
std::vector<OwnedExtent> SortedExtents(const ObjectTable& table,
                                       uint64_t blocks) {
  constexpr size_t kObjectsPerRange = 16;
  const auto for_each_extent = [&table](const auto& visit) {
    for (uint32_t slot = 0; slot < table.slot_count(); ++slot) {
      if (table.KeyAt(slot).empty()) continue;
      for (const Extent& extent : table.ObjectAt(slot).extents)
        visit(OwnedExtent{extent.start, static_cast<uint32_t>(extent.count),
                          slot});
    }
  };
  const auto shift =
      std::bit_width(blocks / (table.size() / kObjectsPerRange + 1));
  std::vector<size_t> range_ends((blocks >> shift) + 2);
  for_each_extent(
      [&](OwnedExtent owned) { ++range_ends[(owned.start >> shift) + 1]; });
  std::partial_sum(range_ends.begin(), range_ends.end(), range_ends.begin());
  std::vector<OwnedExtent> extents(range_ends.back());
  for_each_extent([&](OwnedExtent owned) {
    extents[range_ends[owned.start >> shift]++] = owned;
  });
  for (size_t first = 0; const size_t end : range_ends) {
    std::ranges::sort(extents.begin() + std::exchange(first, end),
                      extents.begin() + end, {}, &OwnedExtent::start);
  }
  return extents;
}

// A damaged page can lose a deletion, after which two objects claim the same
// blocks. At most one of them is intact. This drops the other, from both the
// table and `extents`.
Status DropOverlapping(Medium& medium, uint64_t device_id,
                       std::vector<OwnedExtent>* extents,
                       RecoveredIndex* index) {
  ObjectTable& table = index->table;
  const size_t objects = table.size();
  const auto dropped = [&](const OwnedExtent& owned) {
    return table.size() < objects && table.KeyAt(owned.slot).empty();
  };
  const OwnedExtent* holder = nullptr;
  for (const OwnedExtent& owned : *extents) {
    if (dropped(owned)) continue;
    if (holder != nullptr && !dropped(*holder) &&
        holder->start + holder->count > owned.start) {
      Status verified = Verify(medium, device_id, table.KeyAt(holder->slot),
                               table.ObjectAt(holder->slot));
      const bool held = verified.ok();
      if (!held && !verified.IsCorruption()) return verified;
      table.Erase(index->misstated_keys.emplace_back(
          table.KeyAt(held ? owned.slot : holder->slot)));
      if (held) continue;
    }
    holder = &owned;
  }
  std::erase_if(*extents, dropped);
  return Status::OK();
}

}  // namespace

Status RecoverIndex(Medium& medium, const Superblock& superblock, IndexLog& log,
                    RecoveredIndex* index) {
  ObjectTable& table = index->table;
  using Source = IndexLog::Source;
  Status read_error;
  const auto apply = [&](const IndexEntry& entry, Source source) {
    if (!entry.object) {
      table.Erase(entry.key);
      return;
    }
    Status status;
    if (source != Source::kConfirmedPage &&
        table.Find(entry.key) != entry.object) {
      status = Verify(medium, superblock.device_id, entry.key, *entry.object);
    }
    if (status.ok()) {
      table.Put(entry.key, *entry.object);
      if (source == Source::kTrailer)
        index->misstated_keys.emplace_back(entry.key);
    } else if (status.IsCorruption()) {
      index->misstated_keys.emplace_back(entry.key);
      index->unverified_keys.emplace(entry.key);
    } else {
      read_error = status;
    }
  };
  std::vector<std::string_view> keys;
  const auto apply_all = [&](std::span<const IndexEntry> entries,
                             Source source) {
    table.Reserve((log.head() - log.tail()) * kObjectsPerPage);
    keys.resize(entries.size());
    std::ranges::transform(entries, keys.begin(), &IndexEntry::key);
    table.Prefetch(keys);
    for (const IndexEntry& entry : entries) apply(entry, source);
  };
  KVRAID_RETURN_IF_ERROR(log.Replay(apply_all, &index->log_is_whole));
  KVRAID_RETURN_IF_ERROR(read_error);

  std::vector<OwnedExtent> extents = SortedExtents(table, superblock.blocks);
  KVRAID_RETURN_IF_ERROR(
      DropOverlapping(medium, superblock.device_id, &extents, index));
  const Extent area = superblock.object_area();
  uint64_t free_from = area.start;
  for (const OwnedExtent& owned : extents) {
    if (owned.start > free_from) {
      index->free_space.Free({free_from, owned.start - free_from});
    }
    free_from = owned.start + owned.count;
  }
  index->free_space.Free({free_from, area.end() - free_from});
  return Status::OK();
}

}  // namespace kvraid
