// Phases on a store that the test can look into, and make lie.

#include "bench/ycsb/phase.h"

#include <map>

#include "bench/ycsb/figures.h"
#include "tests/support/testing.h"

namespace kvraid::ycsb {
namespace {

using testing::Contains;
using testing::FailsWith;

// It counts as a device that stores each record three times.
class MapStore : public Store {
 public:
  Status Put(std::string_view key, std::string_view value, bool sync) override {
    MutexLock lock(mutex_);
    if (!drops_writes) records[std::string(key)] = value;
    synced += sync ? 1 : 0;
    unsettled_.writes += 3;
    unsettled_.bytes_written += 3 * (key.size() + value.size());
    return Status::OK();
  }

  Status Get(std::string_view key, std::string* value) override {
    MutexLock lock(mutex_);
    const auto found = records.find(key);
    if (found == records.end()) return Status::NotFound();
    *value = found->second;
    return Status::OK();
  }

  Status Scan(std::string_view key, uint64_t count,
              const Visitor& visit) override {
    MutexLock lock(mutex_);
    for (auto it = records.lower_bound(key); it != records.end() && count > 0;
         ++it, --count) {
      KVRAID_RETURN_IF_ERROR(visit(it->first, it->second));
    }
    return Status::OK();
  }

  Status Settle() override {
    settled_ = unsettled_;
    return Status::OK();
  }

  StoreState State() override { return {settled_, 0, 3 * records.size()}; }

  std::map<std::string, std::string, std::less<>> records;
  bool drops_writes = false;
  uint64_t synced = 0;

 private:
  Mutex mutex_;
  Traffic unsettled_;
  Traffic settled_;
};

class YcsbPhase : public ::testing::Test {
 protected:
  void SetUp() override { ASSERT_OK(Run(Phase::kLoad)); }

  Status Run(Phase phase = Phase::kRun) {
    result_ = {};
    return RunPhase(workload_, phase, store_, {}, &result_);
  }

  uint64_t Count(Operation operation) const {
    return result_.tally.latencies[operation].count();
  }

  Workload workload_ = {.records = 100,
                        .operations = 5000,
                        .requests = {.count = 100},
                        .scan_lengths = {Lengths::Shape::kConstant, 1, 5},
                        .threads = 4,
                        .seed = testing::TestSeed()};
  MapStore store_;
  PhaseResult result_;
};

TEST_F(YcsbPhase, LoadWritesEachRecordOnceAndCountsTheSettling) {
  EXPECT_EQ(store_.records.size(), 100);
  EXPECT_EQ(store_.records.begin()->second.size(), 1000);
  EXPECT_EQ(result_.seconds, result_.client_seconds + result_.settle_seconds);
  const std::string text = YcsbText(FiguresOf(result_));
  EXPECT_TRUE(text.starts_with("[OVERALL], RunTime(ms), "));
  EXPECT_TRUE(Contains(text, "[INSERT], Return=OK, 100\n"));
  EXPECT_TRUE(Contains(text, "[IO], BytesWritten/byte, 3.000\n"));
  // Six drives, each storing 131,000 values of about 1 KiB a second.
  EXPECT_TRUE(Contains(text, "[MODELLED], SixKvSsdThroughput(ops/sec), 262"));
}

TEST_F(YcsbPhase, RunFollowsTheProportions) {
  workload_.proportions = {0.3, 0.25, 0.2, 0.15, 0.1};
  workload_.requests.shape = Requests::Shape::kLatest;
  workload_.sync = true;
  ASSERT_OK(Run());
  const uint64_t both = Count(kReadModifyWrite);
  EXPECT_EQ(result_.tally.operations, 5000);
  EXPECT_NEAR(Count(kRead) - both, 1500, 150);
  EXPECT_NEAR(Count(kUpdate) - both, 1250, 150);
  EXPECT_NEAR(Count(kScan), 750, 150);
  EXPECT_NEAR(both, 500, 150);
  EXPECT_EQ(store_.records.size(), 100 + Count(kInsert));
  EXPECT_EQ(store_.synced, Count(kUpdate) + Count(kInsert));
  EXPECT_NEAR(result_.tally.verified, Count(kRead) + 5 * Count(kScan), 100);
}

TEST_F(YcsbPhase, ATimeLimitEndsAnEndlessRun) {
  workload_.operations = 0;
  EXPECT_TRUE(FailsWith(Run(), "maxexecutiontime"));
  workload_.max_seconds = 0.5;
  workload_.rate = 10;
  ASSERT_OK(Run());
  EXPECT_LE(result_.tally.operations, 6);
}

TEST_F(YcsbPhase, AWarmUpIsNotTimedButItsCostsAreShared) {
  workload_.warm_up_seconds = 0.05;
  workload_.sync = true;
  workload_.proportions = {0, 1};
  ASSERT_OK(Run());
  EXPECT_EQ(Count(kUpdate), 5000);
  EXPECT_EQ(store_.synced, result_.all.operations);
  const std::string text = YcsbText(FiguresOf(result_));
  EXPECT_TRUE(Contains(text, "[IO], Writes/op, 3.000\n"));
  EXPECT_TRUE(Contains(text, "[COMMANDS], Writes/op, 3.000\n"));
}

TEST_F(YcsbPhase, ValuesHaveTheContentThatIsAskedFor) {
  workload_.content = Content::kJson;
  EXPECT_TRUE(FailsWith(Run(), "the value is not"));
  ASSERT_OK(Run(Phase::kLoad));
  EXPECT_TRUE(Contains(store_.records.begin()->second, "\"payment\":{"));
  EXPECT_OK(Run());
}

TEST_F(YcsbPhase, ALostUpdateFailsTheRun) {
  store_.drops_writes = true;
  EXPECT_TRUE(FailsWith(Run(), "stale"));
}

TEST_F(YcsbPhase, AWrongOrMissingRecordFailsGetsAndScans) {
  const auto record = store_.records.begin();
  const std::string key = record->first;
  const auto expect = [&](const std::string& problem) {
    for (const Operation operation : {kRead, kScan}) {
      workload_.proportions = {};
      workload_.proportions[operation] = 1;
      EXPECT_TRUE(FailsWith(Run(), key + ": " + problem));
    }
  };
  record->second = std::next(record)->second;
  expect("the value is not");
  store_.records.erase(record);
  expect("missing");
}

TEST(YcsbModel, GivesThePublishedRates) {
  const Traffic stores = {.writes = 1, .bytes_written = 4096};
  EXPECT_NEAR(1 / KvSsdSeconds(stores, 1), 108e3, 1);
  EXPECT_NEAR(1 / KvSsdSeconds(stores, 0), 75e3, 1);
  EXPECT_NEAR(1 / KvSsdSeconds({.reads = 1, .bytes_read = 1024}, 0), 143e3, 1);
}

}  // namespace
}  // namespace kvraid::ycsb
