// The label, which says what array a device belongs to, who the other members
// are and in what state, and where the journal begins. It is all that is needed
// to open an array from its devices. Every member holds two copies, which are
// overwritten alternately, so that a torn write leaves the other intact.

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

// The smallest limit on the size of a value that a member may have, in bytes.
// It is what is left of 4 KiB once a back end has taken its header.
inline constexpr uint32_t kLeastValueLimit = 4000;
// The most members, spares included. A label then fits in kLeastValueLimit.
inline constexpr size_t kMaxMembers = 128;
// In bytes. The capacities of kMaxMembers members can be added without
// overflow.
inline constexpr uint64_t kMaxMemberCapacity = uint64_t{1} << 55;

// Refuses an array of more than kMaxMembers members.
Status CheckMemberCount(size_t members);

using SlotSet = std::bitset<kMaxMembers>;
// Returns the set of the slots from 0 to `count` - 1.
SlotSet FirstSlots(int count);

// For each slot, the bytes that may be placed on it: 0 if it is vacant, or its
// member is leaving.
using SlotCapacities = std::vector<uint64_t>;

enum class MemberState : uint8_t {
  kInSync = 0,
  kStale = 1,       // It missed writes, but what it has is valid and is used.
  kRebuilding = 2,  // It replaced another, and is being filled.
  kFaulted = 3,     // It failed, and is not used until it is taken back.
  kSpare = 4,
  kVacant = 5,  // Its member was removed. The other slots keep their numbers.
};

// A change that an operator has asked for. It is stored in the labels so that
// the work resumes after a crash.
enum class MemberIntent : uint8_t {
  kNone = 0,
  kJoin = 1,   // A spare that gets a slot as soon as it has its labels.
  kLeave = 2,  // It gets no new chunks, and is removed once it is drained.
};

// What a label says of one member.
struct MemberRecord {
  // Sets `serial`, `medium_size` and `capacity` from `device`.
  void UpdateFromDevice(const Device& device);

  uint64_t id = 0;
  uint64_t serial = 0;  // Identifies the device if its labels are destroyed.
  // Bytes of the file or drive. A new file that replaces it is given this size.
  uint64_t medium_size = 0;
  MemberState state = MemberState::kInSync;
  uint64_t since = 0;     // The first generation in which it was not in sync.
  uint64_t capacity = 0;  // In bytes, as in DeviceLimits.
  MemberIntent intent = MemberIntent::kNone;
};

// Says where the journal begins, which is always with a checkpoint of the
// catalog. A new array, which has no journal yet, has epoch 0.
struct JournalRoot {
  // Returns the slots over which the journal's group with the sequence number
  // `at` is rotated.
  const SlotSet& SlotsAt(uint64_t at) const {
    return later_slots.any() && at >= switch_at ? later_slots : slots;
  }

  uint32_t epoch = 0;
  uint64_t sequence = 0;  // Of the journal's first group.
  SlotSet slots;
  // The journal changes its slots where a checkpoint begins. Until that
  // checkpoint becomes the root, these two fields say that the groups from the
  // sequence number `switch_at` on are in `later_slots`. With no change
  // pending, that set is empty.
  uint64_t switch_at = 0;
  SlotSet later_slots;
};

// A label is stored as
//
//   magic "KVRAIDLB" | version u32 | array id u64 | member id u64 | varints:
//   data, parity, slots, epoch, generation, settled generation, root epoch,
//   root sequence, clean, largest value, 0, ranged reads, unit size,
//   unit payload, member count | per member: id u64, serial u64, medium size
//   varint, state + 16 * intent u8, since varint, capacity varint |
//   the journal's slots, as a bitmap of 16 bytes | switch sequence varint |
//   its later slots, as another such bitmap | CRC-32C of all the above u32
//
// A member's two sizes are in units of 4 KiB. Versions 1 and 2 have the medium
// size in bytes, one capacity for all members where the 0 is, and neither
// intents nor the journal's slots.
struct Label {
  // Returns Corruption if `bytes` are damaged or describe an impossible array,
  // and NotSupported if they have a newer format.
  static Status Decode(std::string_view bytes, Label* label);
  std::string Encode() const;

  // Returns the index in `members` of the member `id`, or -1 if there is none.
  int IndexOf(uint64_t id) const;
  SlotCapacities Capacities() const;
  // Returns how many slots are not vacant.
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
  // Every member that is in sync has been given this generation or a later one.
  // A member that is found with an earlier one has been rolled back.
  uint64_t settled_generation = 0;
  JournalRoot root;
  // Whether the array was closed, leaving no orphans (objects that nothing
  // refers to) on its members.
  bool clean = false;
  DeviceLimits limits;  // What every member offers, capacity aside.
  std::vector<MemberRecord> members;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_LABEL_H_
