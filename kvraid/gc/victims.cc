#include "kvraid/gc/victims.h"

#include <algorithm>
#include <cmath>

namespace kvraid {
namespace {

// The percentage of garbage that a thin group is ranked as having, at least.
constexpr int kWorthOfThinGroup = 75;
// A neighbour with up to this many percentage points less garbage is taken too.
// Moved alone, each group's survivors would make a small group of their own.
constexpr int kTolerance = 15;
// The most bytes of data in one run of victims.
constexpr uint64_t kMaxBytesRead = 16 << 20;

// Whether the group is under a sixteenth of a full one, or takes more than
// twice the space that its data and parity need. None is thin if the `pack`
// option limits the records in a chunk.
bool IsThin(const OpLog& op_log, const ArrayOptions& options,
            const Group& group) {
  if (options.pack != 0) return false;
  const Geometry& geometry = op_log.codec().geometry();
  const uint64_t full =
      uint64_t{op_log.budget().PackedChunk(options.size_classes.front())} *
      geometry.data;
  return group.shape.size < full / 16 ||
         op_log.codec().Footprint(group) * geometry.data >
             uint64_t{2} * group.shape.size * geometry.width();
}

}  // namespace

Victims::Victims(const OpLog& op_log, const ArrayOptions& options,
                 InodeId store, LivenessScan* scan)
    : has_marks_(scan != nullptr) {
  const Catalog catalog = op_log.CopyCatalog();
  if (!catalog.stores().contains(store)) return;
  next_group_ = catalog.next_group();
  std::span<const GroupCount> counts;
  if (scan != nullptr) {
    marks_ = scan->TakeMarks();
    counts = scan->counts();
  }
  // This reserves too much, but pages that are never touched take no memory.
  victims_.reserve(has_marks_ ? counts.size()
                              : catalog.Find(store)->store_groups.size());
  bool follows = false;
  for (const auto& [first, store_group] : catalog.Find(store)->store_groups) {
    const bool after_victim = std::exchange(follows, false);
    while (!counts.empty() && counts.front().first() < first)
      counts = counts.subspan(1);
    const bool counted = has_marks_
                             ? !counts.empty() &&
                                   counts.front().id == store_group.group &&
                                   counts.front().marks.words > 0
                             : store_group.garbage > 0;
    const std::optional<Group> group =
        counted ? catalog.groups().Sealed(store_group.group) : std::nullopt;
    if (!group || !IsPacked(group->key.slab)) continue;
    const uint32_t size = group->shape.size;
    Victim victim{.id = store_group.group,
                  .first_group = first.group,
                  .first_position = first.position,
                  .size = size,
                  .live = size - store_group.garbage,
                  .garbage = static_cast<uint8_t>(
                      uint64_t{store_group.garbage} * 100 / size),
                  .thin = IsThin(op_log, options, *group),
                  .follows = after_victim};
    if (victim.garbage == 0 && !victim.thin) continue;
    if (has_marks_) {
      victim.marks = counts.front().marks;
      victim.live_chunks = counts.front().live_chunks;
    }
    victims_.push_back(victim);
    garbage_left_ += store_group.garbage;
    follows = true;
  }

  std::vector<std::pair<float, uint32_t>> scores(victims_.size());
  for (uint32_t i = 0; i < scores.size(); ++i) scores[i] = {-ScoreOf(i), i};
  std::ranges::sort(scores);
  order_.reserve(scores.size());
  for (const auto& [score, index] : scores) order_.push_back(index);
}

int Victims::GarbageOf(size_t index) const {
  const Victim& victim = victims_[index];
  const bool can_join =
      victim.thin && (AreNeighbours(index) || AreNeighbours(index + 1));
  return std::max<int>(victim.garbage, can_join ? kWorthOfThinGroup : 0);
}

double Victims::ScoreOf(size_t index) const {
  const double garbage = GarbageOf(index);
  // The space freed for each byte moved, times the fourth root of the age in
  // groups.
  return garbage / (101 - garbage) *
         std::pow(next_group_ - victims_[index].id, 0.25);
}

double Victims::BestScore(int garbage) {
  size_t& cursor = cursors_[garbage];
  for (; cursor < order_.size(); ++cursor) {
    const size_t index = order_[cursor];
    if (!victims_[index].taken && GarbageOf(index) >= std::max(1, garbage))
      return ScoreOf(index);
  }
  return 0;
}

uint64_t Victims::LiveBytesWith(int garbage) const {
  uint64_t bytes = 0;
  for (size_t i = 0; i < victims_.size(); ++i) {
    if (!victims_[i].taken && GarbageOf(i) >= garbage)
      bytes += victims_[i].live;
  }
  return bytes;
}

std::vector<Victim> Victims::Take(int garbage, uint64_t max_live) {
  if (BestScore(garbage) == 0) return {};
  size_t first = order_[cursors_[garbage]];
  size_t end = first + 1;
  const int least = std::max(garbage, victims_[first].garbage - kTolerance);
  uint64_t live = victims_[first].live;
  uint64_t size = victims_[first].size;
  const auto worth = [&](size_t index) {
    const Victim& victim = victims_[index];
    const bool joins =
        !victim.taken && (victim.thin || victim.garbage >= least) &&
        live + victim.live <= max_live && size + victim.size <= kMaxBytesRead;
    return joins ? GarbageOf(index) : -1;
  };
  for (;;) {
    const int before = AreNeighbours(first) ? worth(first - 1) : -1;
    const int after = AreNeighbours(end) ? worth(end) : -1;
    if (before < 0 && after < 0) break;
    const Victim& joined = victims_[before >= after ? --first : end++];
    live += joined.live;
    size += joined.size;
  }
  for (size_t i = first; i < end; ++i) victims_[i].taken = true;
  taken_ += end - first;
  garbage_left_ -= size - live;
  std::vector<Victim> run(victims_.begin() + first, victims_.begin() + end);
  run.front().follows = false;
  return run;
}

}  // namespace kvraid
