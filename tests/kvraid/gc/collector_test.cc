// These tests run the collector with a model in place of the databases. It is
// never enabled, so it works only when a test asks it to.

#include "kvraid/gc/collector.h"

#include <atomic>
#include <future>

#include "tests/support/bare_array_fixture.h"

namespace kvraid::testing {
namespace {

// Tells the collector of the locations that it was last given.
class ModelTables : public MappingTables {
 public:
  // With a `failure`, a count ends in that when it is half done.
  void Set(const WrittenRecords& live, const Status& failure = {}) {
    MutexLock lock(mutex_);
    locations_.clear();
    for (const auto& [address, written] : live)
      locations_.push_back(written.location);
    if (!failure.ok()) locations_.resize(locations_.size() / 2);
    failure_ = failure;
    ++changes_;
  }
  int counts() const { return counts_; }
  int compactions() const { return compactions_; }
  uint64_t paced_bytes() const { return paced_bytes_; }

  Activity ActivityOf(InodeId /*store*/) override { return {changes_}; }
  Status Count(InodeId /*store*/, bool /*urgent*/,
               LivenessScan& scan) override {
    MutexLock lock(mutex_);
    ++counts_;
    scan.BeginHolder("the model");
    for (const Location& location : locations_) {
      if (!scan.Count(location)) return Status::Aborted("it was stopped");
    }
    return failure_;
  }
  bool CanProbe(InodeId /*store*/) override { return false; }
  void DropDead(InodeId /*store*/, bool /*all*/,
                std::vector<LocatedRecord>* /*records*/) override {}
  void Pace(InodeId /*store*/, uint64_t bytes) override {
    paced_bytes_ += bytes;
  }
  void Compact() override { ++compactions_; }
  bool Discard() override { return false; }

 private:
  std::atomic<uint64_t> changes_ = 0;
  std::atomic<uint64_t> paced_bytes_ = 0;
  std::atomic<int> counts_ = 0;
  std::atomic<int> compactions_ = 0;
  Mutex mutex_;
  std::vector<Location> locations_ GUARDED_BY(mutex_);
  Status failure_ GUARDED_BY(mutex_);
};

class Collecting : public BareArray {
 protected:
  // It begins with about 6 MB of records, of which most are dead.
  void SetUp() override {
    ASSERT_NO_FATAL_FAILURE(BareArray::SetUp());
    Load(2000);
    LetDie(70);
    ASSERT_OK(committer().Settle());
    tables_.Set(live_);
    collector_.emplace(*array_, tables_);
  }

  Status Collect() {
    return collector_->CollectNow(store().inode(), IgnoreProgress);
  }
  Status AwaitMoreRoom(uint64_t bytes) {
    return collector_->AwaitRoom(
        SpacePriority::kNewValues,
        array_->Room(SpacePriority::kNewValues) + bytes, /*may_compact=*/true);
  }
  uint64_t StoredBytes() {
    uint64_t bytes = 0;
    for (const ValueGroup& group : store().GroupsIn())
      bytes += group.group.shape.size;
    return bytes;
  }
  void ExpectNothingFreed() {
    EXPECT_EQ(collector_->counters().released_bytes, 0U);
    EXPECT_TRUE(Holds(live_));
    EXPECT_TRUE(Holds(dead_));
  }

  ModelTables tables_;
  std::optional<Collector> collector_;
};

TEST_F(Collecting, FreesTheGarbageAndKeepsAllThatIsLiveTimeAfterTime) {
  for (int round = 0; round < 4; ++round) {
    SCOPED_TRACE("round " + std::to_string(round));
    const uint64_t on_devices = drives_.DeviceBytes();
    const uint64_t garbage = StoredBytes() - BytesOf(live_);
    ASSERT_OK(Collect());
    ASSERT_TRUE(Holds(live_));
    EXPECT_LT(StoredBytes() - BytesOf(live_), garbage / 5);
    EXPECT_LT(drives_.DeviceBytes(), on_devices - garbage / 2);
    Load(1000);
    LetDie(60);
    tables_.Set(live_);
    ASSERT_OK(committer().Settle());
  }
  EXPECT_GT(collector_->counters().moved_bytes, 0U);
  EXPECT_EQ(collector_->counters().moved_bytes, tables_.paced_bytes());
  collector_.reset();
  CutPower();
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(live_));
}

TEST_F(Collecting, FreesNothingIfTheCountFails) {
  tables_.Set(live_, Status::IOError("a table cannot be read"));
  EXPECT_TRUE(FailsWith(Collect(), "a table cannot be read"));
  EXPECT_TRUE(FailsWith(collector_->CountNow(store().inode()), "a table"));
  EXPECT_TRUE(AwaitMoreRoom(1 << 20).IsNoSpace());
  EXPECT_EQ(array_->Report().space.garbage, 0U);
  ExpectNothingFreed();

  tables_.Set(live_);
  ASSERT_OK(Collect());
  EXPECT_GT(collector_->counters().released_bytes, 0U);
}

TEST_F(Collecting, WaitsUntilAPauseEnds) {
  std::future<Status> outcome;
  {
    const Collector::Pause pause(*collector_, store().inode());
    outcome = std::async(std::launch::async, [this] { return Collect(); });
    // A second count shows that the first has been put aside.
    EXPECT_TRUE(Eventually([&] {
      return tables_.counts() >= 2 || collector_->counters().scans > 0;
    }));
    ExpectNothingFreed();
  }
  ASSERT_OK(outcome.get());
  EXPECT_GT(collector_->counters().released_bytes, 0U);
}

TEST_F(Collecting, CanBeStoppedWhileItWaitsForAPause) {
  std::future<Status> outcome;
  {
    const Collector::Pause pause(*collector_, store().inode());

    outcome = std::async(std::launch::async, [&] {
      return collector_->CollectNow(store().inode(),
                                    [](uint64_t, uint64_t) { return false; });
    });
    EXPECT_TRUE(Eventually([&] {
      return outcome.wait_for(Clock::duration::zero()) ==
                 std::future_status::ready ||
             tables_.counts() >= 2;
    }));
    EXPECT_EQ(tables_.counts(), 1);
  }
  EXPECT_TRUE(outcome.get().IsAborted());
}

TEST_F(Collecting, CanCountWithoutFreeing) {
  ASSERT_OK(collector_->CountNow(store().inode()));
  const SpaceReport space = array_->Report().space;
  EXPECT_EQ(space.live, BytesOf(live_));
  EXPECT_EQ(space.garbage, BytesOf(dead_));
  ExpectNothingFreed();
}

TEST_F(Collecting, SparesARecordThatNoTableHasYetWhileItsWriterHasAPin) {
  GroupPin pin;
  const Location location = Put(100, {}, &pin);
  tables_.Set({});
  ASSERT_OK(Collect());
  EXPECT_EQ(StoredBytes(), location.size);
  EXPECT_OK(Read(location).status);

  pin.reset();
  ASSERT_OK(Collect());
  EXPECT_TRUE(store().empty());
}

TEST_F(Collecting, MakesRoomForAWriterAndRefusesOnlyAfterACompaction) {
  ASSERT_OK(AwaitMoreRoom(BytesOf(dead_) / 4));
  EXPECT_EQ(tables_.compactions(), 0);

  const Status refusal = AwaitMoreRoom(2 * BytesOf(dead_));
  EXPECT_TRUE(refusal.IsNoSpace()) << refusal.ToString();
  EXPECT_EQ(tables_.compactions(), 1);
  EXPECT_LT(StoredBytes() - BytesOf(live_), BytesOf(dead_) / 10);
  EXPECT_TRUE(Holds(live_));
}

}  // namespace
}  // namespace kvraid::testing
