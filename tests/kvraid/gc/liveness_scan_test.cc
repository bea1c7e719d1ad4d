// These tests give a liveness scan the locations of a model, and compare its
// marks and counts with what the model knows.

#include "kvraid/gc/liveness_scan.h"

#include "tests/support/bare_array_fixture.h"

namespace kvraid::testing {
namespace {

class Scans : public BareArray {
 protected:
  Scans() : BareArray({.settings = "chunk_size = 16K"}) {}

  LivenessScan& Begin() {
    return scan_.emplace(array_->op_log(), store().inode(),
                         [this] { return go_on_; });
  }
  void Count(const std::string& holder, const WrittenRecords& records) {
    scan_->BeginHolder(holder);
    for (const auto& [address, written] : records)
      ASSERT_TRUE(scan_->Count(written.location));
    scan_->Finish();
  }

  // The count of the group that has the record, or its first part.
  const GroupCount& CountOf(Address address) const {
    const auto& counts = scan_->counts();
    return std::ranges::upper_bound(counts, address, {},
                                    &GroupCount::first)[-1];
  }
  // How many of the records the collector would keep.
  size_t Kept(const Marks& marks, const WrittenRecords& records) const {
    return std::ranges::count_if(records, [&](const auto& entry) {
      const GroupCount& count = CountOf(entry.first);
      return count.records > 0 && marks.MayHold(count.marks, entry.first);
    });
  }
  uint64_t LiveBytes() const {
    uint64_t bytes = 0;
    for (const GroupCount& count : scan_->counts()) bytes += count.live;
    return bytes;
  }

  bool go_on_ = true;
  std::optional<LivenessScan> scan_;
};

TEST_F(Scans, NeverTakeALiveRecordForDeadAndSeldomTheReverse) {
  for (int round = 0; round < 4; ++round) {
    SCOPED_TRACE("round " + std::to_string(round));
    Load(1200);
    // From the second round on, most of the groups have been moved.
    dead_.clear();
    LetDie(50);
    Begin();
    Count("the database", live_);
    const Marks marks = scan_->TakeMarks();
    EXPECT_EQ(Kept(marks, live_), live_.size());
    EXPECT_LT(Kept(marks, dead_), dead_.size() / 10);
    ASSERT_OK(RepackAll());
  }
}

TEST_F(Scans, KeepEveryLiveRecordWhenThereAreFarMoreThanTheyExpect) {
  for (int i = 0; i < 10'000; ++i) Put(0);
  ASSERT_OK(store().SealAll());
  LetDie(10);
  Begin();
  Count("the database", live_);
  EXPECT_EQ(Kept(scan_->TakeMarks(), live_), live_.size());
  EXPECT_EQ(LiveBytes(), BytesOf(live_));
}

TEST_F(Scans, CountTheBytesRecordsAndChunksThatAreLiveInEachGroup) {
  Load(1000);
  LetDie(80);
  // Each of these takes several groups.
  const size_t huge = array_->op_log().budget().SplitChunk() * 9;
  dead_.insert(live_.extract(Put(huge).address()));
  Put(huge);
  Begin();
  Count("the database", live_);

  std::map<GroupId, GroupCount> wanted;
  for (const auto& [address, written] : live_) {
    GroupCount& count = wanted[address.group];
    count.live += written.location.size;
    ++count.records;
    count.live_chunks |= 1U << address.chunk();
  }
  ASSERT_EQ(scan_->counts().size(), store().GroupsIn().size());
  for (const GroupCount& count : scan_->counts()) {
    SCOPED_TRACE("group " + std::to_string(count.id));
    const GroupCount& model = wanted[count.id];
    if (count.packed) {
      EXPECT_EQ(count.live, model.live);
      EXPECT_EQ(count.records, model.records);
      EXPECT_EQ(count.live_chunks, model.live_chunks);
      continue;
    }
    // What its record has beyond this group is in the next.
    EXPECT_EQ(count.live, model.live > 0 ? count.size : 0);
    if (model.live > count.size)
      wanted[count.id + 1].live = model.live - count.size;
  }
  EXPECT_EQ(LiveBytes(), BytesOf(live_));
}

TEST_F(Scans, ChargeEachRecordToTheFirstViewThatHasIt) {
  Load(1000);
  const WrittenRecords all = live_;
  LetDie(50);
  Begin();
  Count("the database", live_);
  Count("a new snapshot", live_);
  Count("an old snapshot", all);

  const std::vector<SpaceHolder>& holders = scan_->holders();
  ASSERT_EQ(holders.size(), 3U);
  EXPECT_EQ(holders[0].bytes, BytesOf(live_));
  EXPECT_EQ(holders[1].bytes, 0U);
  // A few may seem to have been counted already.
  EXPECT_LE(holders[2].bytes, BytesOf(dead_));
  EXPECT_GT(holders[2].bytes, BytesOf(dead_) / 10 * 9);
  EXPECT_EQ(Kept(scan_->TakeMarks(), all), all.size());
}

TEST_F(Scans, KeepADictionaryThatOnlyALocationNames) {
  const Location used = Put(1000, {.is_dictionary = true});
  const Location unused = Put(1000, {.is_dictionary = true});
  live_.clear();
  Put(100, {.dictionary = {used.group, used.size}});
  Begin();
  Count("the database", live_);
  EXPECT_EQ(CountOf(used.address()).live, used.size);
  EXPECT_EQ(CountOf(unused.address()).live, 0U);
}

TEST_F(Scans, LeaveOutGroupsThatAreOpenOrWhoseWritersHaveNotFinished) {
  const Location finished = Put(100);
  ASSERT_OK(store().SealAll());
  GroupPin packed;
  GroupPin split;
  Put(100, {}, &packed);
  Put(array_->op_log().budget().SplitChunk() * 9, {}, &split);
  ASSERT_OK(store().SealAll());
  Put(100);

  ASSERT_EQ(Begin().counts().size(), 1U);
  EXPECT_EQ(scan_->counts()[0].id, finished.group);
  Count("the database", live_);
  EXPECT_EQ(LiveBytes(), finished.size);

  packed.reset();
  split.reset();
  EXPECT_EQ(Begin().counts().size(), store().GroupsIn().size());
}

TEST_F(Scans, StopWhenTheirCallerOrAConditionSaysSo) {
  const Location location = Put(100);
  Begin().BeginHolder("the database");
  const auto stops = [&] {
    for (int i = 0; i < 10'000; ++i) {
      if (!scan_->Count(location)) return true;
    }
    return false;
  };
  {
    const LivenessScan::Condition never(*scan_, [] { return false; });
    EXPECT_TRUE(stops());
  }
  EXPECT_FALSE(stops());
  go_on_ = false;
  EXPECT_TRUE(stops());
}

}  // namespace
}  // namespace kvraid::testing
