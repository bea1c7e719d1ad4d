#include "kvraid/log/orphans.h"

#include "devices/base/huge_pages.h"
#include "devices/base/mix.h"

namespace kvraid {
namespace {

// Keys are looked up this many at a time, so that their cache misses overlap.
constexpr size_t kAtOnce = 32;

// Never returns 0, which marks a free entry of the hash table.
uint64_t HashOf(const GroupKey& key) {
  const uint64_t rest =
      uint64_t{key.epoch} << 8 | static_cast<uint8_t>(key.slab);
  return Mix(Mix(key.id) + rest) | 1;
}

uint64_t BitOf(int slot) { return slot < 64 ? uint64_t{1} << slot : 0; }

}  // namespace

OrphanFinder::OrphanFinder(JournalRoot root, const OpLog& op_log)
    : root_(root), op_log_(&op_log) {
  const Catalog catalog = op_log.CopyCatalog();
  const size_t size = 2 * catalog.groups().entries().size() + 1;
  hashes_.reserve(size);
  AdviseHugePages(hashes_.data(), size * sizeof(Known));
  hashes_.resize(size);
  std::vector<Known> pending;
  const auto add_pending = [&] {
    for (const Known& known : pending) hashes_[PositionOf(known.hash)] = known;
    pending.clear();
  };
  for (const auto& [id, entry] : catalog.groups().entries()) {
    if (entry.stage == GroupTable::Stage::kOpen) continue;
    Known& known =
        pending.emplace_back(Known{HashOf({entry.slab, entry.epoch, id})});
    for (int position = 0; position < catalog.groups().width(); ++position)
      known.slots |= BitOf(entry.placement.SlotOf(position));
    __builtin_prefetch(&hashes_[HomeOf(known.hash)]);
    if (pending.size() == kAtOnce) add_pending();
  }
  add_pending();
}

Status OrphanFinder::List(int slot, Device& device,
                          std::vector<std::string>* keys) const {
  std::vector<Chunk> pending;
  const auto judge_pending = [&] {
    for (Chunk& chunk : pending) {
      if (IsOrphan(slot, chunk)) keys->push_back(std::move(chunk.key));
    }
    pending.clear();
  };
  Status status = device.List([&](std::string_view key) {
    const std::optional<GroupKey> group = GroupKey::OfChunk(key);
    if (!group) return;
    pending.push_back({std::string(key), *group, HashOf(*group)});
    __builtin_prefetch(hashes_.data() + HomeOf(pending.back().hash));
    if (pending.size() == kAtOnce) judge_pending();
  });
  judge_pending();
  return status;
}

bool OrphanFinder::IsOrphan(int slot, const Chunk& chunk) const {
  const GroupKey& key = chunk.group;
  if (op_log_ == nullptr) return key.epoch > root_.epoch;
  if (key.slab == Slab::kJournal)
    return key.epoch != root_.epoch || key.id < root_.sequence;
  if ((hashes_[PositionOf(chunk.hash)].slots & BitOf(slot)) != 0) return false;
  // The table lacks newer groups, later moves and slots from 64 up, so the
  // catalog has the last word.
  MutexLock lock(op_log_->mutex());
  const std::optional<Group> group = op_log_->catalog().groups().Sealed(key.id);
  return !group || group->key != key ||
         group->placement.PositionOn(slot) !=
             GroupKey::PositionOfChunk(chunk.key);
}

size_t OrphanFinder::PositionOf(uint64_t hash) const {
  size_t position = HomeOf(hash);
  while (hashes_[position].hash != 0 && hashes_[position].hash != hash)
    position = position + 1 < hashes_.size() ? position + 1 : 0;
  return position;
}

}  // namespace kvraid
