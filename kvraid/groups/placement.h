#ifndef KVRAID_KVRAID_GROUPS_PLACEMENT_H_
#define KVRAID_KVRAID_GROUPS_PLACEMENT_H_

#include <array>
#include <cstdint>
#include <string_view>

#include "kvraid/erasure/erasure_code.h"
#include "kvraid/members/label.h"

namespace kvraid {

inline constexpr int kMaxWidth = Geometry::kMaxData + Geometry::kMaxParity;

// Says which slot holds each chunk of a parity group. A chunk's position is its
// index in the group: data first, then parity.
class Placement {
 public:
  static constexpr uint8_t kNowhere = 0xff;

  Placement() { slots_.fill(kNowhere); }
  // Deals `width` positions out to `slots` in order, starting at a slot that
  // depends on `turn`, so that parity is spread evenly.
  static Placement Rotated(uint64_t turn, const SlotSet& slots, int width);
  // The inverse of AsBytes(). Bytes past the widest group are ignored.
  static Placement FromBytes(std::string_view bytes);

  // One byte for each of `width` positions. They point into this object.
  std::string_view AsBytes(int width) const {
    return {reinterpret_cast<const char*>(slots_.data()),
            static_cast<size_t>(width)};
  }

  bool Has(int position) const { return slots_[position] != kNowhere; }
  int SlotOf(int position) const { return slots_[position]; }
  // Returns -1 if no chunk is on `slot`.
  int PositionOn(int slot) const;
  void Set(int position, int slot) {
    slots_[position] = static_cast<uint8_t>(slot);
  }

 private:
  std::array<uint8_t, kMaxWidth> slots_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GROUPS_PLACEMENT_H_
