// Says which slot holds each chunk of a parity group. A chunk's position is its
// index in the group: data first, then parity. A position whose chunk is not
// stored has the slot kNowhere.

#ifndef KVRAID_KVRAID_GROUPS_PLACEMENT_H_
#define KVRAID_KVRAID_GROUPS_PLACEMENT_H_

#include <array>
#include <cstdint>
#include <string_view>

#include "kvraid/erasure/erasure_code.h"
#include "kvraid/members/label.h"

namespace kvraid {

inline constexpr int kMaxWidth = Geometry::kMaxData + Geometry::kMaxParity;

class Placement {
 public:
  static constexpr uint8_t kNowhere = 0xff;

  Placement() { slots_.fill(kNowhere); }
  // Assigns `width` positions to `slots` in order, wrapping around. The first
  // slot advances with `turn`, so that parity is spread evenly over successive
  // groups.
  static Placement Rotated(uint64_t turn, const SlotSet& slots, int width);
  // Decodes the result of AsBytes(). Bytes beyond kMaxWidth are ignored.
  static Placement FromBytes(std::string_view bytes);

  // Returns the slots of the first `width` positions, one byte each. The result
  // points into this object.
  std::string_view AsBytes(int width) const {
    return {reinterpret_cast<const char*>(slots_.data()),
            static_cast<size_t>(width)};
  }

  bool Has(int position) const { return slots_[position] != kNowhere; }
  int SlotOf(int position) const { return slots_[position]; }
  // Returns the position of the chunk on `slot`, or -1 if there is none.
  int PositionOn(int slot) const;
  void Set(int position, int slot) {
    slots_[position] = static_cast<uint8_t>(slot);
  }

 private:
  std::array<uint8_t, kMaxWidth> slots_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_PLACEMENT_H_
