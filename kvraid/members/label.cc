#include "kvraid/members/label.h"

#include <algorithm>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr std::string_view kMagic = "KVRAIDLB";
constexpr uint32_t kVersion = 2;

bool IsPossible(const Label& label) {
  const DeviceLimits& limits = label.limits;
  const auto spares = std::ranges::count(label.members, MemberState::kSpare,
                                         &MemberRecord::state);
  return label.geometry.Validate(label.slots).ok() &&
         label.members.size() >= static_cast<size_t>(label.slots) &&
         label.members.size() <= kMaxMembers &&
         spares + label.slots <= std::ssize(label.members) &&
         label.IndexOf(label.member_id) >= 0 &&
         limits.max_value_size >= kLeastValueLimit && limits.unit_payload > 0 &&
         limits.unit_payload <= limits.unit_size &&
         limits.unit_payload <= limits.max_value_size;
}

}  // namespace

std::string Label::Encode() const {
  std::string bytes(kMagic);
  PutFixed(&bytes, kVersion);
  PutFixed(&bytes, array_id);
  PutFixed(&bytes, member_id);
  for (const int number : {geometry.data, geometry.parity, slots}) {
    PutVarint(&bytes, number);
  }
  for (const uint64_t number : std::initializer_list<uint64_t>{
           epoch, generation, settled_generation, root.epoch, root.sequence,
           clean, limits.max_value_size, limits.capacity, limits.ranged_reads,
           limits.unit_size, limits.unit_payload, members.size()}) {
    PutVarint(&bytes, number);
  }
  for (const MemberRecord& member : members) {
    PutFixed(&bytes, member.id);
    PutFixed(&bytes, member.serial);
    PutVarint(&bytes, member.medium_size);
    PutFixed(&bytes, static_cast<uint8_t>(member.state));
    PutVarint(&bytes, member.since);
  }
  PutFixed(&bytes, Crc32c(bytes));
  return bytes;
}

Status Label::Decode(std::string_view bytes, Label* label) {
  const Status damaged = Status::Corruption("the label is damaged");
  if (!bytes.starts_with(kMagic)) return damaged;
  const size_t checked = bytes.size() - sizeof(uint32_t);
  if (LoadFixed<uint32_t>(&bytes[checked]) !=
      Crc32c(bytes.substr(0, checked))) {
    return damaged;
  }
  Decoder in(bytes.substr(0, checked));
  in.Bytes(kMagic.size());
  if (const auto version = in.Fixed<uint32_t>(); version > kVersion) {
    return NewerFormat("the array's label", version, kVersion);
  }
  label->array_id = in.Fixed<uint64_t>();
  label->member_id = in.Fixed<uint64_t>();
  label->geometry.data = in.Varint<uint8_t>();
  label->geometry.parity = in.Varint<uint8_t>();
  label->slots = in.Varint<uint8_t>();
  label->epoch = in.Varint<uint32_t>();
  label->generation = in.Varint();
  label->settled_generation = in.Varint();
  label->root.epoch = in.Varint<uint32_t>();
  label->root.sequence = in.Varint();
  label->clean = in.Varint() != 0;
  label->limits.max_value_size = in.Varint<uint32_t>();
  label->limits.capacity = in.Varint();
  label->limits.ranged_reads = in.Varint() != 0;
  label->limits.unit_size = in.Varint<uint32_t>();
  label->limits.unit_payload = in.Varint<uint32_t>();
  label->members.resize(in.Count());
  for (MemberRecord& member : label->members) {
    member.id = in.Fixed<uint64_t>();
    member.serial = in.Fixed<uint64_t>();
    member.medium_size = in.Varint();
    member.state = static_cast<MemberState>(in.Fixed<uint8_t>());
    member.since = in.Varint();
    if (member.state > MemberState::kSpare) in.Fail();
  }
  return in.ok() && in.empty() && IsPossible(*label) ? Status::OK() : damaged;
}

int Label::IndexOf(uint64_t id) const {
  const auto found = std::ranges::find(members, id, &MemberRecord::id);
  return found == members.end() ? -1
                                : static_cast<int>(found - members.begin());
}

}  // namespace kvraid
