// These tests add records with a Packer and move them with a Repacker. A record
// must be found at its first address for as long as it lives, and no longer.

#include "kvraid/store/value_store.h"

#include "tests/support/bare_array_fixture.h"

namespace kvraid::testing {
namespace {

class Records : public BareArray,
                public ::testing::WithParamInterface<ArraySetup> {
 protected:
  Records() : BareArray(GetParam()) {}

  // Releases the groups of the dead records that are too large to be packed.
  Status ReleaseLargeDead() {
    std::vector<ValueGroup> released;
    for (const ValueGroup& group : store().GroupsIn()) {
      const auto next_live = live_.upper_bound(group.first);
      const auto next_dead = dead_.upper_bound(group.first);
      // A part belongs to the nearest record at or before its address.
      if (!group.packed() && next_dead != dead_.begin() &&
          (next_live == live_.begin() ||
           std::prev(next_live)->first < std::prev(next_dead)->first))
        released.push_back(group);
    }
    return store().Replace(released);
  }

  void ExpectOnlyTheLive() {
    ASSERT_TRUE(Holds(live_));
    for (const auto& [address, written] : dead_) {
      const Status status = Read(written.location).status;
      ASSERT_TRUE(status.IsNotFound()) << status.ToString();
    }
  }

  std::vector<GroupId> GroupIds() {
    std::vector<GroupId> ids;
    for (const ValueGroup& group : store().GroupsIn())
      ids.push_back(group.id());
    return ids;
  }
};

TEST_P(Records, OfEverySizeReadBackAtOnceAndFromTheDevices) {
  // The edges of the size classes, of a chunk, of an op and of a group.
  const SpaceBudget& budget = array_->op_log().budget();
  std::vector<uint64_t> edges = array_->options().size_classes;
  edges.insert(edges.end(), {budget.PackedChunk(edges.front()),
                             OpLog::kMaxOpBytes, budget.SplitChunk() * 4});
  for (const uint64_t edge : edges) {
    for (const uint64_t size : {edge - random_.Between(2, 100), edge, edge + 1})
      Put(size);
  }
  for (size_t size = 0; size < 5000; size += 1 + size / 50) Put(size);
  Put(9 << 20);  // More than one round of reads takes.
  EXPECT_TRUE(Holds(live_));
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(live_));
}

TEST_P(Records, KeepTheirFieldsThroughAMoveAndLaterOnesHaveHigherVersions) {
  const Location dictionary = Put(500, {.is_dictionary = true});
  const DictionaryId id{dictionary.group, dictionary.size};
  const Location first = Put(100);
  const Location second = Put(100, {.column_family = 300,
                                    .compression = Compression::kZstd,
                                    .dictionary = id,
                                    .tentative = true});
  const uint64_t version = Read(second).record.version;
  EXPECT_LT(Read(first).record.version, version);
  ASSERT_OK(store().SealAll());
  ASSERT_OK(RepackAll());
  ASSERT_OK(Open());

  const RecordRead read = Read(second);
  ASSERT_OK(read.status);
  EXPECT_EQ(read.record.version, version);
  EXPECT_EQ(read.record.column_family, 300U);
  EXPECT_EQ(read.record.compression, Compression::kZstd);
  EXPECT_EQ(read.record.dictionary, id);
  EXPECT_TRUE(read.record.tentative);
  EXPECT_TRUE(Read(Location::Of(id)).record.is_dictionary);
  EXPECT_GT(Read(Put(100)).record.version, version);
}

TEST_P(Records, ThatSurviveRepeatedMovesKeepTheirAddressesAndTheRestAreGone) {
  for (int round = 0; round < 6; ++round) {
    SCOPED_TRACE("round " + std::to_string(round));
    Load(round == 0 ? 1000 : 100);
    LetDie(round == 4 ? 97 : 35);
    ASSERT_OK(ReleaseLargeDead());
    ASSERT_OK(RepackAll());
    for (const ValueGroup& group : store().GroupsIn())
      ASSERT_EQ(group.moved(), group.packed());
    ASSERT_NO_FATAL_FAILURE(ExpectOnlyTheLive());
    // The forwarding comes back from the staging file, or from a checkpoint.
    round % 2 == 0 ? Kill() : Close();
    ASSERT_OK(Open());
    ASSERT_NO_FATAL_FAILURE(ExpectOnlyTheLive());
  }
}

TEST_P(Records, StayAsTheyWereIfAMoveIsOutOfDateOrWouldHideAGroup) {
  for (int group = 0; group < 3; ++group) {
    Put(100);
    ASSERT_OK(store().SealAll());
  }
  const std::vector<ValueGroup> groups = store().GroupsIn();
  ASSERT_EQ(groups.size(), 3U);
  ASSERT_OK(Repack({&groups[1], 1}));
  const std::vector<GroupId> before = GroupIds();

  EXPECT_TRUE(store().Replace(groups).IsNotFound());
  EXPECT_TRUE(FailsWith(Repack(std::vector{groups[0], groups[2]}),
                        "no longer neighbours"));
  EXPECT_EQ(GroupIds(), before);
  EXPECT_EQ(array_->op_log().CopyCatalog().groups().entries().size(), 3U);
  EXPECT_TRUE(Holds(live_));
}

INSTANTIATE_TEST_SUITE_P(
    Drives, Records,
    ::testing::Values(ArraySetup{"RangedReads", DriveKind::kMemory},
                      ArraySetup{"SmallValues", DriveKind::kKeyValue},
                      ArraySetup{.name = "FewToAChunk",
                                 .settings = "pack = 3"}),
    SetupName);

}  // namespace
}  // namespace kvraid::testing
