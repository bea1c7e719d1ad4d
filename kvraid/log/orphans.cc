#include "kvraid/log/orphans.h"

#include "devices/base/huge_pages.h"
#include "devices/base/mix.h"

namespace kvraid {
namespace {

// Keys are looked up this many at a time, so that their cache misses overlap.
constexpr size_t kAtOnce = 32;

// It is never 0.
uint64_t HashOf(const GroupKey& key) {
  const uint64_t rest =
      uint64_t{key.epoch} << 8 | static_cast<uint8_t>(key.slab);
  return Mix(Mix(key.id) + rest) | 1;
}

}  // namespace

OrphanFinder::OrphanFinder(JournalRoot root, const Ledger& ledger)
    : root_(root), ledger_(&ledger) {
  const Catalog catalog = ledger.CopyCatalog();
  const size_t size = 2 * catalog.groups().entries().size() + 1;
  hashes_.reserve(size);
  AdviseHugePages(hashes_.data(), size * sizeof(uint64_t));
  hashes_.resize(size);
  std::vector<uint64_t> pending;
  const auto add_pending = [&] {
    for (const uint64_t hash : pending) hashes_[PlaceOf(hash)] = hash;
    pending.clear();
  };
  for (const auto& [id, entry] : catalog.groups().entries()) {
    if (entry.stage == GroupTable::Stage::kOpen) continue;
    pending.push_back(HashOf({entry.slab, entry.epoch, id}));
    __builtin_prefetch(&hashes_[HomeOf(pending.back())]);
    if (pending.size() == kAtOnce) add_pending();
  }
  add_pending();
}

Status OrphanFinder::List(Device& device,
                          std::vector<std::string>* keys) const {
  std::vector<Chunk> pending;
  const auto judge_pending = [&] {
    for (Chunk& chunk : pending) {
      if (IsOrphan(chunk)) keys->push_back(std::move(chunk.key));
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

bool OrphanFinder::IsOrphan(const Chunk& chunk) const {
  const GroupKey& key = chunk.group;
  if (ledger_ == nullptr) return key.epoch > root_.epoch;
  if (key.slab == Slab::kJournal)
    return key.epoch != root_.epoch || key.id < root_.sequence;
  if (hashes_[PlaceOf(chunk.hash)] != 0) return false;
  MutexLock lock(ledger_->mutex());
  const std::optional<Group> group = ledger_->catalog().groups().Sealed(key.id);
  return !group || group->key != key;
}

size_t OrphanFinder::PlaceOf(uint64_t hash) const {
  size_t place = HomeOf(hash);
  while (hashes_[place] != 0 && hashes_[place] != hash)
    place = place + 1 < hashes_.size() ? place + 1 : 0;
  return place;
}

}  // namespace kvraid
