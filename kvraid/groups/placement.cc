#include "kvraid/groups/placement.h"

#include <algorithm>

namespace kvraid {

Placement Placement::Rotated(uint64_t turn, const SlotSet& slots, int width) {
  const auto count = static_cast<int>(slots.count());
  const auto first = static_cast<int>(turn % count);
  Placement placement;
  for (int slot = 0, rank = 0; rank < count; ++slot) {
    if (!slots[slot]) continue;
    const int position = (rank++ + count - first) % count;
    if (position < width) placement.Set(position, slot);
  }
  return placement;
}

Placement Placement::FromBytes(std::string_view bytes) {
  Placement placement;
  std::ranges::copy(bytes.substr(0, kMaxWidth), placement.slots_.begin());
  return placement;
}

int Placement::PositionOn(int slot) const {
  const auto* found = std::ranges::find(slots_, slot);
  return found == slots_.end() ? -1 : static_cast<int>(found - slots_.begin());
}

}  // namespace kvraid
