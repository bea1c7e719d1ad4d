// Gets that skip the tree, by way of the index that `mapping=auto` builds.

#include <rocksdb/convenience.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/statistics.h>
#include <rocksdb/table.h>

#include <thread>

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/api_fixture.h"

namespace kvraid::testing {
namespace {

class IndexedGets : public Api {
 protected:
  static constexpr int kKeys = 20'000;

  explicit IndexedGets(const std::string& settings = "")
      : Api({.settings = "file_cache = 0\n" + settings}) {}

  // The cache has room for the index, and not for the tree.
  void SetUp() override {
    rocksdb::BlockBasedTableOptions table;
    table.block_cache = cache_;
    options_.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
    options_.merge_operator = std::make_shared<Append>();
    options_.statistics = rocksdb::CreateDBStatistics();
    ASSERT_OK(Open());
    ASSERT_OK(Fill(db_.get(), random_, 0, kKeys, 200, 400, &model_));
    ASSERT_OK(db_->Flush({}));
  }
  std::string AnyKey() { return KeyOf(static_cast<int>(random_.Below(kKeys))); }
  uint64_t Indexed() { return db_.Property("kvraid.index-keys"); }
  ::testing::AssertionResult GetsAreRight(int count) {
    for (; count > 0; --count) {
      const std::string key = AnyKey();
      std::string value;
      const Status status = db_->Get({}, key, &value);
      const auto known = model_.find(key);
      if (known == model_.end() ? !status.IsNotFound()
                                : !status.ok() || value != known->second)
        return ::testing::AssertionFailure() << key << " " << status.ToString();
    }
    return ::testing::AssertionSuccess();
  }
  void GetUntilIndexed() {
    ASSERT_TRUE(Eventually([this] {
      EXPECT_TRUE(GetsAreRight(1000));
      return Indexed() > model_.size() * 96 / 100;
    }));
  }

  const std::shared_ptr<rocksdb::Cache> cache_ =
      rocksdb::NewLRUCache(512 << 10, /*num_shard_bits=*/0);
};

TEST_F(IndexedGets, AreOneReadEachAndAreCounted) {
  GetUntilIndexed();
  EXPECT_LT(db_.Property("kvraid.index-bytes"), 19U * kKeys);
  ASSERT_OK(options_.statistics->Reset());
  ASSERT_TRUE(GetsAreRight(2000));
  EXPECT_LT(options_.statistics->getTickerCount(rocksdb::MEMTABLE_MISS), 150U);
  rocksdb::HistogramData times;
  options_.statistics->histogramData(rocksdb::DB_GET, &times);
  EXPECT_EQ(times.count, 2000U);
}

// Of so many keys, some have the fingerprint of one that is there.
TEST_F(IndexedGets, FindNoValueForAnAbsentKey) {
  GetUntilIndexed();
  std::string value;
  for (int i = 0; i < 60'000; ++i)
    ASSERT_TRUE(db_->Get({}, "absent" + KeyOf(i), &value).IsNotFound());
}

TEST_F(IndexedGets, SeeEveryKindOfWrite) {
  GetUntilIndexed();
  rocksdb::ReadOptions earlier;
  earlier.snapshot = db_->GetSnapshot();
  const Contents before = model_;
  for (int i = 0; i < 6000; ++i) {
    const std::string key = AnyKey();
    const std::string value = random_.Bytes(random_.Below(600));
    rocksdb::WriteBatch batch;
    if (i % 5 == 0) {
      ASSERT_OK(batch.Put(key, random_.Bytes(300)));
    }
    if (i % 5 == 0 || i % 5 == 1) {
      ASSERT_OK(batch.Delete(key));
      model_.erase(key);
    } else if (i % 5 == 2) {
      ASSERT_OK(batch.Merge(key, value));
      model_[key] += value;
    } else {
      ASSERT_OK(batch.Put(key, model_[key] = value));
    }
    ASSERT_OK(db_->Write({}, &batch));
    ASSERT_TRUE(GetsAreRight(1));
  }
  EXPECT_GT(Indexed(), kKeys / 2U);
  EXPECT_TRUE(Holds(db_.get(), before, earlier));
  db_->ReleaseSnapshot(earlier.snapshot);
  EXPECT_TRUE(Holds(db_.get(), model_));
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(IndexedGets, SeeChangesToRangesAndComeBackAfterThem) {
  GetUntilIndexed();
  ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), KeyOf(100),
                             KeyOf(2000)));
  model_.erase(model_.find(KeyOf(100)), model_.find(KeyOf(2000)));
  GetUntilIndexed();

  const std::string path = array_.host() / "table.sst";
  rocksdb::SstFileWriter table({}, options_);
  ASSERT_OK(table.Open(path));
  for (int i = 5000; i < 7000; ++i)
    ASSERT_OK(table.Put(KeyOf(i), model_[KeyOf(i)] = random_.Bytes(300)));
  ASSERT_OK(table.Finish());
  ASSERT_OK(db_->IngestExternalFile({path}, {}));
  GetUntilIndexed();

  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  ASSERT_OK(rocksdb::DeleteFilesInRange(db_.get(), db_->DefaultColumnFamily(),
                                        nullptr, nullptr));
  model_.clear();
  EXPECT_TRUE(GetsAreRight(1000));
}

// The index is built, and dropped and built again, beside the writers.
TEST_F(IndexedGets, NeverGoBackBesideWriters) {
  constexpr int kBusyKeys = 64;
  std::array<std::atomic<int>, kBusyKeys> written{};
  const auto value_of = [](int version) {
    return std::to_string(version) + std::string(version % 3 * 200, ' ');
  };
  for (int i = 0; i < kBusyKeys; ++i)
    ASSERT_OK(db_->Put({}, "busy" + KeyOf(i), value_of(0)));
  std::vector<std::jthread> threads;
  threads.emplace_back([&](const std::stop_token& stop) {
    for (int turn = 0; !stop.stop_requested(); ++turn) {
      const int i = turn % kBusyKeys;
      EXPECT_OK(db_->Put({}, "busy" + KeyOf(i), value_of(written[i] + 1)));
      ++written[i];
    }
  });
  threads.emplace_back([&](const std::stop_token& stop) {
    for (int turn = 0; !stop.stop_requested(); ++turn) {
      const int least = written[turn % kBusyKeys];
      ASSERT_GE(std::stoi(db_.Get("busy" + KeyOf(turn % kBusyKeys))), least);
    }
  });
  for (int round = 0; round < 3; ++round) {
    GetUntilIndexed();
    ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), "x", "y"));
  }
}

// The application's reads would fail for want of the room that it pins.
TEST_F(IndexedGets, HaveNoIndexInACacheWithAStrictLimit) {
  cache_->SetStrictCapacityLimit(true);
  ASSERT_TRUE(GetsAreRight(20'000));
  EXPECT_EQ(db_.Property("kvraid.index-bytes"), 0U);
}

TEST_F(IndexedGets, GiveUpTheIndexOnceTheCacheHasAStrictLimit) {
  GetUntilIndexed();
  cache_->SetStrictCapacityLimit(true);
  cache_->SetCapacity(256 << 10);
  EXPECT_TRUE(Holds(db_.get(), model_));
  EXPECT_EQ(db_.Property("kvraid.index-bytes"), 0U);
}

// Other databases may share the cache.
TEST_F(IndexedGets, LeaveRoomInACacheThatShrinksWhileThereAreNone) {
  GetUntilIndexed();
  cache_->SetCapacity(400 << 10);
  EXPECT_TRUE(
      Eventually([this] { return cache_->GetPinnedUsage() < (300 << 10); }));
  cache_->SetCapacity(512 << 10);
  GetUntilIndexed();
}

class UnindexedGets : public IndexedGets {
 protected:
  UnindexedGets() : IndexedGets("mapping = lsm") {}
};

TEST_F(UnindexedGets, AllAskTheTree) {
  ASSERT_TRUE(GetsAreRight(20'000));
  EXPECT_GE(options_.statistics->getTickerCount(rocksdb::MEMTABLE_MISS),
            20'000U);
  EXPECT_EQ(Indexed(), 0U);
}

}  // namespace
}  // namespace kvraid::testing
