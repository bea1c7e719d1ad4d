#include "kvraid/members/label.h"

#include <algorithm>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr std::string_view kMagic = "KVRAIDLB";
constexpr uint32_t kVersion = 3;
constexpr uint64_t kSizeUnit = 4096;
// A member's state and intent share a byte: state + kIntentFactor * intent.
constexpr int kIntentFactor = 16;

void PutSlots(std::string* bytes, const SlotSet& slots) {
  for (size_t shift = 0; shift < slots.size(); shift += 64)
    PutFixed(bytes,
             uint64_t{(slots >> shift & SlotSet(UINT64_MAX)).to_ullong()});
}

SlotSet GetSlots(Decoder& in) {
  SlotSet slots;
  for (size_t shift = 0; shift < slots.size(); shift += 64)
    slots |= SlotSet(in.Fixed<uint64_t>()) << shift;
  return slots;
}

// Decodes one member. Labels before version 3 have a single capacity for all
// members, which is passed as `capacity`.
MemberRecord GetMember(Decoder& in, uint32_t version, uint64_t capacity) {
  MemberRecord member;
  member.id = in.Fixed<uint64_t>();
  member.serial = in.Fixed<uint64_t>();
  member.medium_size = in.Varint() * (version >= 3 ? kSizeUnit : 1);
  const auto state = in.Fixed<uint8_t>();
  member.state = static_cast<MemberState>(state % kIntentFactor);
  member.intent = static_cast<MemberIntent>(state / kIntentFactor);
  member.since = in.Varint();
  member.capacity = std::min(version >= 3 ? in.Varint() * kSizeUnit : capacity,
                             kMaxMemberCapacity);
  if (member.state > MemberState::kVacant ||
      member.intent > MemberIntent::kLeave)
    in.Fail();
  return member;
}

bool CanHoldJournal(const Label& label, const SlotSet& slots) {
  return static_cast<int>(slots.count()) >= label.geometry.width() &&
         (slots >> label.slots).none();
}

// Whether the fields of a decoded label are within range, and agree with each
// other.
bool IsPossible(const Label& label) {
  const DeviceLimits& limits = label.limits;
  const auto spares = std::ranges::count(label.members, MemberState::kSpare,
                                         &MemberRecord::state);
  return label.geometry.Validate(label.slots).ok() &&
         label.members.size() >= static_cast<size_t>(label.slots) &&
         label.members.size() <= kMaxMembers &&
         spares + label.slots <= std::ssize(label.members) &&
         label.IndexOf(label.member_id) >= 0 &&
         label.slots - std::ranges::count(label.Capacities(), 0) >=
             label.geometry.width() &&
         (label.root.epoch == 0 || CanHoldJournal(label, label.root.slots)) &&
         (label.root.later_slots.none() ||
          CanHoldJournal(label, label.root.later_slots)) &&
         limits.max_value_size >= kLeastValueLimit && limits.unit_payload > 0 &&
         limits.unit_payload <= limits.unit_size &&
         limits.unit_payload <= limits.max_value_size;
}

}  // namespace

Status CheckMemberCount(size_t members) {
  if (members <= kMaxMembers) return Status::OK();
  return Status::InvalidArgument("too many devices: the most is " +
                                 std::to_string(kMaxMembers));
}

SlotSet FirstSlots(int count) { return ~(~SlotSet() << count); }

void MemberRecord::UpdateFromDevice(const Device& device) {
  const DeviceLimits limits = device.limits();
  serial = device.serial();
  medium_size = limits.medium_size;
  capacity = std::min(limits.capacity, kMaxMemberCapacity);
}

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
           clean, limits.max_value_size, 0, limits.ranged_reads,
           limits.unit_size, limits.unit_payload, members.size()}) {
    PutVarint(&bytes, number);
  }
  for (const MemberRecord& member : members) {
    PutFixed(&bytes, member.id);
    PutFixed(&bytes, member.serial);
    PutVarint(&bytes, DivideUp(member.medium_size, kSizeUnit));
    PutFixed(&bytes, static_cast<uint8_t>(static_cast<int>(member.state) +
                                          kIntentFactor *
                                              static_cast<int>(member.intent)));
    PutVarint(&bytes, member.state == MemberState::kInSync ? 0 : member.since);
    PutVarint(&bytes, member.capacity / kSizeUnit);
  }
  PutSlots(&bytes, root.slots);
  PutVarint(&bytes, root.switch_at);
  PutSlots(&bytes, root.later_slots);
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
  const auto version = in.Fixed<uint32_t>();
  if (version > kVersion)
    return NewerFormat("the array's label", version, kVersion);
  *label = {};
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
  const uint64_t capacity = in.Varint();
  label->limits.ranged_reads = in.Varint() != 0;
  label->limits.unit_size = in.Varint<uint32_t>();
  label->limits.unit_payload = in.Varint<uint32_t>();
  label->members.resize(in.Count());
  for (MemberRecord& member : label->members)
    member = GetMember(in, version, capacity);
  if (version >= 3) {
    label->root.slots = GetSlots(in);
    label->root.switch_at = in.Varint();
    label->root.later_slots = GetSlots(in);
  } else {
    label->root.slots = FirstSlots(label->slots);
  }
  return in.ok() && in.empty() && IsPossible(*label) ? Status::OK() : damaged;
}

int Label::IndexOf(uint64_t id) const {
  const auto found = std::ranges::find(members, id, &MemberRecord::id);
  return found == members.end() || found->state == MemberState::kVacant
             ? -1
             : static_cast<int>(found - members.begin());
}

SlotCapacities Label::Capacities() const {
  SlotCapacities capacities(slots);
  for (int slot = 0; slot < slots; ++slot) {
    const MemberRecord& member = members[slot];
    if (member.state != MemberState::kVacant &&
        member.intent != MemberIntent::kLeave)
      capacities[slot] = member.capacity;
  }
  return capacities;
}

int Label::FilledSlots() const {
  return slots - static_cast<int>(std::ranges::count(
                     members, MemberState::kVacant, &MemberRecord::state));
}

}  // namespace kvraid
