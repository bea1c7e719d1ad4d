#ifndef KVRAID_KVRAID_LOG_ADDRESS_H_
#define KVRAID_KVRAID_LOG_ADDRESS_H_

#include <compare>
#include <cstdint>
#include <string>

#include "devices/base/coding.h"
#include "kvraid/groups/group.h"

namespace kvraid {

// Where a record was first written. That is its name for life: a move changes
// where the record is, and never its address. Later groups have higher ids, so
// addresses are roughly in the order of age.
struct Address {
  static constexpr int kOffsetBits = 24;

  static constexpr Address Of(GroupId group, int chunk, uint32_t offset) {
    return {group, static_cast<uint32_t>(chunk) << kOffsetBits | offset};
  }
  int chunk() const { return static_cast<int>(position >> kOffsetBits); }
  uint32_t offset() const { return position & ((1U << kOffsetBits) - 1); }

  Address Next() const {
    return position == UINT32_MAX ? Address{group + 1}
                                  : Address{group, position + 1};
  }

  // In a list, which is in order, each is stored as two varints: its group less
  // that of `previous`, and its position, less that of `previous` if their
  // groups are the same.
  void AppendTo(std::string* out, Address previous) const {
    PutVarint(out, group - previous.group);
    PutVarint(out,
              position - (group == previous.group ? previous.position : 0));
  }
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
  uint32_t position = 0;  // The chunk, and then the offset in it.
};

struct AddressRange {
  Address first;
  Address end = {kGroupIdLimit};
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_ADDRESS_H_
