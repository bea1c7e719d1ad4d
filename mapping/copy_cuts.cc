#include "mapping/copy_cuts.h"

#include <algorithm>

namespace kvraid {
namespace {

constexpr uint64_t kLargestPart = 256 << 20;
constexpr uint64_t kPartsOfFirstCopy = 32;
// Beyond those that the values' size calls for. Each is an open file in a copy.
constexpr size_t kSpareParts = 3 * kPartsOfFirstCopy;

struct Part {
  GroupId end = 0;
  uint64_t size = 0;
};

// Joins the smallest neighbours until there are `wanted`, within `budget`
// bytes.
void Join(std::vector<Part>* parts, size_t wanted, uint64_t budget) {
  while (parts->size() > wanted) {
    const auto size_with_next = [](auto part) {
      return part[0].size + part[1].size;
    };
    auto best = parts->begin();
    for (auto part = best; part + 1 != parts->end(); ++part) {
      if (size_with_next(part) < size_with_next(best)) best = part;
    }
    const uint64_t size = size_with_next(best);
    if (size > budget) return;
    budget -= size;
    parts->erase(best)->size = size;
  }
}

}  // namespace

std::vector<GroupId> ChooseCuts(const GroupWalk& groups,
                                std::span<const GroupId> earlier) {
  uint64_t total = 0;
  groups([&](const HeldGroup& held) { total += held.group.shape.size; });
  // Parts are this small, because the loss of one group changes a whole part.
  const uint64_t usual = std::min(kLargestPart, total / kPartsOfFirstCopy);

  std::vector<Part> parts;
  auto next_cut = earlier.begin();
  groups([&](const HeldGroup& held) {
    const auto last_cut = std::exchange(
        next_cut, std::upper_bound(next_cut, earlier.end(), held.first.group));
    const uint64_t limit = next_cut == earlier.end() ? usual : kLargestPart;
    if (parts.empty() || next_cut != last_cut ||
        (parts.back().size + held.group.shape.size > limit &&
         parts.back().end <= held.first.group)) {
      parts.emplace_back();
    }
    parts.back() = {held.first.group + 1,
                    parts.back().size + held.group.shape.size};
  });
  Join(&parts, kSpareParts + 2 * total / kLargestPart, usual);

  std::vector<GroupId> cuts(parts.size());
  std::ranges::transform(parts, cuts.begin(), &Part::end);
  return cuts;
}

}  // namespace kvraid
