// Every member of an array holds two copies of a label, written in turn:
//
//   magic "KVRAIDLB" | version u32 | array id u64 | member id u64 | varints:
//   data, parity, slots, epoch, generation, settled generation, root epoch,
//   root sequence, clean, largest value, capacity, ranged reads, unit size,
//   unit payload, member count | per member: id u64, serial u64, medium size
//   varint, state u8, since varint | CRC-32C of all that u32

#ifndef KVRAID_KVRAID_MEMBERS_LABEL_H_
#define KVRAID_KVRAID_MEMBERS_LABEL_H_

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "devices/device.h"
#include "kvraid/erasure_code.h"

namespace kvraid {

inline constexpr std::array<std::string_view, 2> kLabelKeys = {
    "kvraid-label-0", "kvraid-label-1"};

// What is left of a 4 KiB limit once a back end has taken its header.
inline constexpr uint32_t kLeastValueLimit = 4000;
// So that a label fits in that.
inline constexpr size_t kMaxMembers = 128;

enum class MemberState : uint8_t {
  kInSync = 0,
  kStale = 1,       // It missed writes. What it has is valid, and it is used.
  kRebuilding = 2,  // It replaced another, and is being filled.
  kFaulted = 3,     // It failed, and is not used until it is taken back.
  kSpare = 4,
};

struct MemberRecord {
  uint64_t id = 0;
  uint64_t serial = 0;  // Identifies the device if its labels are destroyed.
  uint64_t medium_size = 0;  // What a file that replaces it is given.
  MemberState state = MemberState::kInSync;
  uint64_t since = 0;  // The first generation in which it was not in sync.
};

// Where the journal begins, with a checkpoint. Epoch 0 is a new array's.
struct JournalRoot {
  uint32_t epoch = 0;
  uint64_t sequence = 0;
};

struct Label {
  static Status Decode(std::string_view bytes, Label* label);
  std::string Encode() const;

  // The index of the member `id`, or -1.
  int IndexOf(uint64_t id) const;
  bool NewerThan(const Label& other) const {
    return epoch != other.epoch ? epoch > other.epoch
                                : generation > other.generation;
  }

  uint64_t array_id = 0;
  uint64_t member_id = 0;  // Of the device that holds this copy.
  Geometry geometry;
  // Groups rotate over the first `slots` members; the rest are spares.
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
  DeviceLimits limits;  // What every member offers.
  std::vector<MemberRecord> members;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_LABEL_H_
