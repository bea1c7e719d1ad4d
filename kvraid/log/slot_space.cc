#include "kvraid/log/slot_space.h"

#include <algorithm>
#include <array>
#include <functional>
#include <limits>
#include <numeric>
#include <utility>

namespace kvraid {
namespace {

// A chunk is moved only if its new slot will then be emptier than its old one
// by one part in this many.
constexpr double kLeastGain = 64;
// Spreading begins when a slot is below its fair share by one part in this
// many.
constexpr uint64_t kLeastShortfall = 16;

// Returns the largest T for which `bytes_of` the slots that have a capacity,
// each counted up to T, add up to `width` times T. If fewer than `width` of
// those numbers are positive, the result is not positive either.
template <typename BytesOf>
int64_t Level(std::span<const uint64_t> capacities, int width,
              BytesOf bytes_of) {
  std::array<int64_t, kMaxMembers> bytes;
  int count = 0;
  for (int slot = 0; slot < std::ssize(capacities); ++slot) {
    if (capacities[slot] > 0) bytes[count++] = bytes_of(slot);
  }
  if (count < width) return 0;
  std::sort(bytes.begin(), bytes.begin() + count, std::greater());
  int64_t rest = 0;
  for (int i = width; i < count; ++i) rest += std::max<int64_t>(0, bytes[i]);
  // The i largest fill a position each, and the rest share the other positions.
  int64_t level = std::numeric_limits<int64_t>::max();
  for (int i = width - 1; i >= 0; --i) {
    rest += bytes[i];
    level = std::min(level, rest / (width - i));
  }
  return level;
}

// Returns the `count` slots with the lowest `rank_of`, among those that have a
// capacity.
template <typename RankOf>
SlotSet Best(std::span<const uint64_t> capacities, int count, RankOf rank_of) {
  std::vector<std::pair<decltype(rank_of(0)), int>> ranked;
  for (int slot = 0; slot < std::ssize(capacities); ++slot) {
    if (capacities[slot] > 0) ranked.emplace_back(rank_of(slot), slot);
  }
  std::ranges::sort(ranked);
  SlotSet best;
  for (int i = 0; i < count; ++i) best.set(ranked[i].second);
  return best;
}

uint64_t Sum(std::span<const uint64_t> bytes) {
  return std::accumulate(bytes.begin(), bytes.end(), uint64_t{0});
}

}  // namespace

uint64_t UsableCapacity(std::span<const uint64_t> capacities, int width) {
  return Level(capacities, width, [&](int slot) {
    return static_cast<int64_t>(capacities[slot]);
  });
}

SlotSpace::SlotSpace(const GroupCodec& codec,
                     std::span<const uint64_t> capacities,
                     std::span<const uint64_t> used, uint64_t reserve,
                     uint64_t largest_chunk)
    : codec_(codec),
      width_(codec.geometry().width()),
      capacities_(capacities),
      used_(used),
      reserve_(static_cast<int64_t>(reserve)),
      largest_chunk_(largest_chunk) {
  for (int slot = 0; slot < slots(); ++slot) {
    if (Receives(slot)) {
      ++receivers_;
    } else {
      leaving_bytes_ += used[slot];
    }
  }
  if (receivers_ > width_) margin_ = static_cast<int64_t>(largest_chunk);
}

int64_t SlotSpace::Size(int slot) const {
  return static_cast<int64_t>(capacities_[slot]) - reserve_ - margin_;
}

int64_t SlotSpace::Free(int slot) const {
  return Size(slot) - static_cast<int64_t>(used_[slot]);
}

double SlotSpace::Fill(int slot, int64_t change) const {
  if (!Receives(slot)) return std::numeric_limits<double>::infinity();
  return static_cast<double>(static_cast<int64_t>(used_[slot]) + change) /
         static_cast<double>(std::max<int64_t>(1, Size(slot)));
}

int64_t SlotSpace::RoomAsPlaced() const {
  return Level(capacities_, width_, [this](int slot) { return Free(slot); });
}

int64_t SlotSpace::Room() const {
  return leaving_bytes_ == 0 ? RoomAsPlaced()
                             : std::min(RoomAsPlaced(), RoomOnceSpread());
}

int64_t SlotSpace::RoomOnceSpread() const {
  if (receivers_ == width_ && leaving_bytes_ == 0) return RoomAsPlaced();
  return Level(capacities_, width_, [this](int slot) { return Size(slot); }) -
         static_cast<int64_t>(Sum(used_) / width_);
}

SlotSet SlotSpace::SlotsForGroup(uint64_t footprint) const {
  // First come the slots that must get a chunk of every group, then the others
  // from the least full, and last those that have nothing free.
  const int64_t room_after = RoomAsPlaced() - static_cast<int64_t>(footprint);
  return Best(capacities_, width_, [&](int slot) {
    const int64_t free = Free(slot);
    const auto most_free_first = static_cast<double>(-free);
    if (free <= 0) return std::pair(2, most_free_first);
    return free > room_after ? std::pair(0, most_free_first)
                             : std::pair(1, Fill(slot));
  });
}

SlotSet SlotSpace::SlotsForJournal() const {
  int with_room = 0;
  for (int slot = 0; slot < slots(); ++slot)
    with_room += Receives(slot) && KeepsReserve(slot) ? 1 : 0;
  return Best(capacities_, std::max(width_, with_room),
              [this](int slot) { return -Free(slot); });
}

std::optional<SlotSpace::Move> SlotSpace::BestMove(
    const Group& group, const SlotSet& targets) const {
  const Placement& placement = group.placement;
  int position = 0;  // Every group has a chunk at position 0.
  for (int other = 1; other < width_; ++other) {
    if (placement.Has(other) &&
        Fill(placement.SlotOf(other)) > Fill(placement.SlotOf(position)))
      position = other;
  }
  const auto bytes = static_cast<int64_t>(codec_.Footprint(group, position));
  std::optional<Move> move;
  for (int slot = 0; slot < slots(); ++slot) {
    if (targets[slot] && Receives(slot) && Free(slot) >= bytes &&
        (!move || Fill(slot, bytes) < Fill(move->slot, bytes)) &&
        placement.PositionOn(slot) < 0)
      move = {position, slot};
  }
  const double source = Fill(placement.SlotOf(position), -bytes);
  if (move && Fill(move->slot, bytes) > source * (1 - 1 / kLeastGain))
    return std::nullopt;
  return move;
}

std::vector<uint64_t> SlotSpace::FairShares() const {
  std::vector<std::pair<double, int>> by_size;
  double size_left = 0;
  for (int slot = 0; slot < slots(); ++slot) {
    if (!Receives(slot) || Size(slot) <= 0) continue;
    size_left += by_size.emplace_back(Size(slot), slot).first;
  }
  std::ranges::sort(by_size, std::greater());
  // No slot can hold more than a chunk of every group. What the largest slots
  // cannot take for that reason goes to the others.
  auto bytes_left = static_cast<double>(Sum(used_));
  const double most = bytes_left / width_;
  std::vector<uint64_t> shares(slots());
  for (const auto& [size, slot] : by_size) {
    const double share = std::clamp(bytes_left * size / size_left, 0.0, most);
    shares[slot] = static_cast<uint64_t>(share);
    bytes_left -= share;
    size_left -= size;
  }
  return shares;
}

uint64_t SlotSpace::BytesToMove() const {
  if (receivers_ == width_) return leaving_bytes_;
  const std::vector<uint64_t> shares = FairShares();
  uint64_t bytes = 0;
  for (int slot = 0; slot < slots(); ++slot)
    bytes += used_[slot] - std::min(used_[slot], shares[slot]);
  return bytes;
}

bool SlotSpace::IsUneven() const {
  if (leaving_bytes_ > 0 || receivers_ == width_) return leaving_bytes_ > 0;
  const std::vector<uint64_t> shares = FairShares();
  for (int slot = 0; slot < slots(); ++slot) {
    if (used_[slot] + shares[slot] / kLeastShortfall + 2 * margin_ <
        shares[slot])
      return true;
  }
  return false;
}

}  // namespace kvraid
