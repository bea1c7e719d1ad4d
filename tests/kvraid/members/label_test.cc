// These tests encode and decode single labels. What an array makes of the
// labels that it finds is in labels_test.cc.

#include "kvraid/members/label.h"

#include <functional>
#include <tuple>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

constexpr uint64_t kTiB = uint64_t{1} << 40;

// It has eight slots and a spare, and no two of its numbers are the same.
Label SampleLabel() {
  Label label{.array_id = 0xfedc'ba98'7654'3210,
              .member_id = 102,
              .geometry = {3, 2},
              .slots = 8,
              .epoch = 70'000,
              .generation = kTiB + 9,
              .settled_generation = kTiB + 7,
              .root = {69'999, 300, FirstSlots(5), 400, FirstSlots(6) << 1},
              .clean = true,
              .limits = {.max_value_size = 1 << 20,
                         .ranged_reads = true,
                         .unit_size = 4096,
                         .unit_payload = 4092}};
  for (uint64_t i = 0; i < 9; ++i) {
    label.members.push_back({.id = 100 + i,
                             .serial = ~i,
                             .medium_size = (20 + i) * kTiB,
                             .capacity = (10 + i) * kTiB});
  }
  for (const MemberState state :
       {MemberState::kStale, MemberState::kRebuilding, MemberState::kFaulted}) {
    MemberRecord& member = label.members[2 + static_cast<int>(state)];
    member.state = state;
    member.since = 1000 + member.id;
  }
  label.members[6].intent = MemberIntent::kLeave;
  label.members[7].state = MemberState::kVacant;
  label.members[8].state = MemberState::kSpare;
  label.members[8].intent = MemberIntent::kJoin;
  return label;
}

auto FieldsOf(const Label& label) {
  const JournalRoot& root = label.root;
  const DeviceLimits& limits = label.limits;
  return std::tuple(label.array_id, label.member_id, label.geometry.data,
                    label.geometry.parity, label.slots, label.epoch,
                    label.generation, label.settled_generation, root.epoch,
                    root.sequence, root.slots, root.switch_at, root.later_slots,
                    label.clean, limits.max_value_size, limits.ranged_reads,
                    limits.unit_size, limits.unit_payload);
}

auto FieldsOf(const MemberRecord& member) {
  return std::tuple(member.id, member.serial, member.medium_size, member.state,
                    member.since, member.capacity, member.intent);
}

void ExpectRoundTrip(const Label& label) {
  Label decoded;
  ASSERT_OK(Label::Decode(label.Encode(), &decoded));
  EXPECT_EQ(FieldsOf(decoded), FieldsOf(label));
  ASSERT_EQ(decoded.members.size(), label.members.size());
  for (size_t i = 0; i < label.members.size(); ++i)
    EXPECT_EQ(FieldsOf(decoded.members[i]), FieldsOf(label.members[i]));
}

Status Decode(std::string_view bytes) {
  Label unused;
  return Label::Decode(bytes, &unused);
}

TEST(Label, ComesBackWithEveryField) { ExpectRoundTrip(SampleLabel()); }

TEST(Label, OfTheMostMembersFitsTheSmallestValue) {
  Label label = SampleLabel();
  label.slots = kMaxMembers;
  label.root.slots = FirstSlots(kMaxMembers);
  label.root.later_slots = FirstSlots(5) << (kMaxMembers - 5);
  label.members.clear();
  for (uint64_t id = 1; id <= kMaxMembers; ++id) {
    label.members.push_back(
        {.id = id, .medium_size = 120 * kTiB, .capacity = 119 * kTiB});
  }
  ExpectRoundTrip(label);
  EXPECT_LE(label.Encode().size(), kLeastValueLimit);
}

TEST(Label, IsDamagedWithAnyBitFlippedOrAnyOtherLength) {
  const std::string sound = SampleLabel().Encode();
  for (size_t at = 0; at < sound.size(); ++at) {
    for (int bit = 0; bit < 8; ++bit) {
      std::string bytes = sound;
      bytes[at] ^= 1 << bit;
      ASSERT_TRUE(Decode(bytes).IsCorruption()) << "byte " << at;
    }
    ASSERT_TRUE(Decode(sound.substr(0, at)).IsCorruption()) << "size " << at;
  }
  EXPECT_TRUE(Decode(sound + '\0').IsCorruption());
}

TEST(Label, OfANewerVersionIsRefusedByNameAndNotTakenForDamage) {
  std::string bytes = "KVRAIDLB";
  PutFixed(&bytes, uint32_t{99});
  bytes += "whatever that version has";
  PutFixed(&bytes, Crc32c(bytes));
  const Status status = Decode(bytes);
  EXPECT_TRUE(status.IsNotSupported());
  EXPECT_TRUE(FailsWith(status, "label has format version 99"));
}

TEST(Label, OfAnImpossibleArrayIsDamagedWhateverItsChecksum) {
  const std::pair<const char*, std::function<void(Label&)>> changes[] = {
      {"no data chunks", [](Label& l) { l.geometry.data = 0; }},
      {"more slots than members", [](Label& l) { l.slots = 10; }},
      {"a spare in a slot", [](Label& l) { l.slots = 9; }},
      {"a holder that is no member", [](Label& l) { l.member_id = 1; }},
      {"a holder that was removed", [](Label& l) { l.member_id = 107; }},
      {"too few slots for the journal", [](Label& l) { l.root.slots >>= 1; }},
      {"a journal on a spare", [](Label& l) { l.root.later_slots.set(8); }},
      {"units that hold nothing", [](Label& l) { l.limits.unit_payload = 0; }},
      {"an unknown state",
       [](Label& l) { l.members[0].state = static_cast<MemberState>(6); }}};
  for (const auto& [what, change] : changes) {
    Label label = SampleLabel();
    change(label);
    EXPECT_TRUE(Decode(label.Encode()).IsCorruption()) << what;
  }
}

TEST(Label, OffersNoRoomOnASlotThatIsVacantOrLeaving) {
  EXPECT_EQ(SampleLabel().Capacities(),
            (SlotCapacities{10 * kTiB, 11 * kTiB, 12 * kTiB, 13 * kTiB,
                            14 * kTiB, 15 * kTiB, 0, 0}));
  EXPECT_EQ(SampleLabel().FilledSlots(), 7);
}

TEST(Label, IsNewerByItsEpochAndOnlyThenByItsGeneration) {
  const Label label{.epoch = 2, .generation = 5};
  EXPECT_TRUE(label.NewerThan({.epoch = 1, .generation = 9}));
  EXPECT_TRUE(label.NewerThan({.epoch = 2, .generation = 4}));
  EXPECT_FALSE(label.NewerThan(label));
  EXPECT_FALSE(label.NewerThan({.epoch = 3, .generation = 1}));
}

}  // namespace
}  // namespace kvraid::testing
