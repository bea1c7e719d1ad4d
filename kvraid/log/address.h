// The address of a record, which is the group, chunk and offset where it was
// first written. That is its name for life: a move changes where the record is,
// and never its address (see store/forwarding.h). Later groups have higher ids,
// so addresses sort roughly by age.

#ifndef KVRAID_KVRAID_LOG_ADDRESS_H_
#define KVRAID_KVRAID_LOG_ADDRESS_H_

#include <compare>
#include <cstdint>
#include <string>

#include "devices/base/coding.h"
#include "kvraid/groups/group.h"

namespace kvraid {

struct Address {
  static constexpr int kOffsetBits = 24;

  static constexpr Address Of(GroupId group, int chunk, uint32_t offset) {
    return {group, static_cast<uint32_t>(chunk) << kOffsetBits | offset};
  }
  int chunk() const { return static_cast<int>(position >> kOffsetBits); }
  uint32_t offset() const { return position & ((1U << kOffsetBits) - 1); }

  // Returns the least address above this one.
  Address Next() const {
    return position == UINT32_MAX ? Address{group + 1}
                                  : Address{group, position + 1};
  }

  // Appends this address to a sorted list, in which it follows `previous`. It
  // takes two varints: its group minus that of `previous`, and its position,
  // minus that of `previous` if both are in the same group.
  void AppendTo(std::string* out, Address previous) const {
    PutVarint(out, group - previous.group);
    PutVarint(out,
              position - (group == previous.group ? previous.position : 0));
  }
  // Reads what AppendTo() wrote. Fails `in` if the result is out of range.
  static Address Decode(Decoder& in, Address previous) {
    const uint64_t groups = in.Varint();
    const uint64_t position =
        uint64_t{in.Varint<uint32_t>()} + (groups == 0 ? previous.position : 0);
    if (groups > kGroupIdLimit - previous.group || position > UINT32_MAX) {
      in.Fail();
      return previous;
    }
    return {previous.group + groups, static_cast<uint32_t>(position)};
  }

  // NOLINTNEXTLINE(modernize-use-nullptr): clang-tidy 14 misreads this.
  auto operator<=>(const Address&) const = default;

  GroupId group = 0;
  uint32_t position = 0;  // The chunk in the top 8 bits, then the offset.
};

// The addresses from `first` up to, but not including, `end`. By default, all.
struct AddressRange {
  Address first;
  Address end = {kGroupIdLimit};
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_ADDRESS_H_
