// Every member of an array holds two copies of a label, written in turn:
//
//   magic "KVRAIDLB" | version u32 | array id u64 | member id u64 | varints:
//   data, parity, slots, epoch, generation, settled generation, root epoch,
//   root sequence, clean, largest value, 0, ranged reads, unit size,
//   unit payload, member count | per member: id u64, serial u64, medium size
//   varint, state + 16 * intent u8, since varint, capacity varint |
//   the journal's slots, as a bitmap of 16 bytes | switch sequence varint |
//   its later slots, likewise | CRC-32C of all that u32
//
// A member's two sizes are in units of 4 KiB. Versions 1 and 2 have the medium
// size in bytes, one capacity for all members where the 0 is, and neither
// intents nor the journal's slots.

#ifndef KVRAID_KVRAID_MEMBERS_LABEL_H_
#define KVRAID_KVRAID_MEMBERS_LABEL_H_

#include <array>
#include <bitset>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "devices/device.h"
#include "kvraid/erasure/erasure_code.h"

namespace kvraid {

inline constexpr std::array<std::string_view, 2> kLabelKeys = {
    "kvraid-label-0", "kvraid-label-1"};

// What is left of a 4 KiB limit once a back end has taken its header.
inline constexpr uint32_t kLeastValueLimit = 4000;
// So that a label fits in that.
inline constexpr size_t kMaxMembers = 128;
// So that the capacities of that many can be added up.
inline constexpr uint64_t kMaxMemberCapacity = uint64_t{1} << 55;

using SlotSet = std::bitset<kMaxMembers>;
SlotSet FirstSlots(int count);

// For each slot, the bytes that may be placed on it: 0 if it is vacant, or its
// member is leaving.
using SlotCapacities = std::vector<uint64_t>;

enum class MemberState : uint8_t {
  kInSync = 0,
  kStale = 1,       // It missed writes. What it has is valid, and it is used.
  kRebuilding = 2,  // It replaced another, and is being filled.
  kFaulted = 3,     // It failed, and is not used until it is taken back.
  kSpare = 4,
  kVacant = 5,  // Its member was removed. The other slots keep their numbers.
};

// A change that an operator has asked for. It is in the labels so that it goes
// on after a crash.
enum class MemberIntent : uint8_t {
  kNone = 0,
  kJoin = 1,   // A spare that gets a slot as soon as it has its labels.
  kLeave = 2,  // It is given nothing new, and goes once it has been drained.
};

struct MemberRecord {
  // Records that the member is `device`.
  void Describe(const Device& device);

  uint64_t id = 0;
  uint64_t serial = 0;  // Identifies the device if its labels are destroyed.
  uint64_t medium_size = 0;  // What a file that replaces it is given.
  MemberState state = MemberState::kInSync;
  uint64_t since = 0;  // The first generation in which it was not in sync.
  uint64_t capacity = 0;
  MemberIntent intent = MemberIntent::kNone;
};

// Where the journal begins, with a checkpoint. Epoch 0 is a new array's.
struct JournalRoot {
  // The slots over which the journal's group `at` is rotated.
  const SlotSet& SlotsAt(uint64_t at) const {
    return later_slots.any() && at >= switch_at ? later_slots : slots;
  }

  uint32_t epoch = 0;
  uint64_t sequence = 0;
  SlotSet slots;
  // The journal changes its slots where a checkpoint begins. Until that one is
  // the root, these say where the journal goes on.
  uint64_t switch_at = 0;
  SlotSet later_slots;
};

struct Label {
  static Status Decode(std::string_view bytes, Label* label);
  std::string Encode() const;

  // The index of the member `id`, or -1.
  int IndexOf(uint64_t id) const;
  SlotCapacities Capacities() const;
  // How many slots are not vacant.
  int FilledSlots() const;
  bool NewerThan(const Label& other) const {
    return epoch != other.epoch ? epoch > other.epoch
                                : generation > other.generation;
  }

  uint64_t array_id = 0;
  uint64_t member_id = 0;  // Of the device that holds this copy.
  Geometry geometry;
  // The first `slots` members hold the chunks; the rest are spares.
  int slots = 0;
  // Counts the times the array was opened for writing. Every object's key has
  // the epoch that wrote it, so no key is ever given two values.
  uint32_t epoch = 0;
  uint64_t generation = 0;  // Counts writes of the labels.
  // Every member in sync has this generation or a later one. One that does not
  // has been rolled back.
  uint64_t settled_generation = 0;
  JournalRoot root;
  bool clean = false;   // It was closed, and left no orphans on its members.
  DeviceLimits limits;  // What every member offers, capacity aside.
  std::vector<MemberRecord> members;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_LABEL_H_
