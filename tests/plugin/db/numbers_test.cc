// The numbers that applications act on are about their data, not locations.

#include <rocksdb/file_system.h>
#include <rocksdb/perf_context.h>
#include <rocksdb/sst_file_manager.h>
#include <rocksdb/statistics.h>
#include <rocksdb/table_properties.h>

#include "tests/support/api_fixture.h"

namespace kvraid::testing {
namespace {

using Numbers = Api;

TEST_F(Numbers, ARangeIsSizedByItsOwnValues) {
  const size_t sizes[] = {300, 9000, 20, 2500};
  constexpr int kEach = 3000;
  for (int i = 0; i < 4; ++i)
    ASSERT_OK(Fill(db_.get(), random_, i * kEach, kEach, sizes[i], sizes[i],
                   nullptr));
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  for (int i = 0; i < 4; ++i) {
    const std::string bounds[] = {KeyOf(i * kEach), KeyOf((i + 1) * kEach)};
    const rocksdb::Range range(bounds[0], bounds[1]);
    uint64_t size = 0;
    ASSERT_OK(db_->GetApproximateSizes(&range, 1, &size));
    const double truth =
        kEach * static_cast<double>(sizes[i] + bounds[0].size());
    EXPECT_NEAR(size, truth, truth / 10 + 400e3) << "values of " << sizes[i];
  }
}

TEST_F(Numbers, ARangeOfLongKeysIsSizedByItsOwnValues) {
  const auto key_of = [](int i) { return KeyOf(i) + std::string(600, 'k'); };
  for (int i = 0; i < 2000; ++i)
    ASSERT_OK(db_->Put({}, key_of(i), random_.Bytes(i < 1000 ? 9000 : 20)));
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  const std::string bounds[] = {key_of(0), key_of(1000), key_of(2000)};
  const rocksdb::Range ranges[] = {{bounds[0], bounds[1]},
                                   {bounds[1], bounds[2]}};
  uint64_t sizes[2] = {};
  ASSERT_OK(db_->GetApproximateSizes(ranges, 2, sizes));
  EXPECT_NEAR(sizes[0], 9.3e6, 1e6);
  EXPECT_LT(sizes[1], 1e6);
}

TEST_F(Numbers, AMemtableIsSizedByItsOwnFamilysValues) {
  ASSERT_OK(Open({"default", "small"}));
  for (int i = 0; i < 2000; ++i) {
    ASSERT_OK(db_->Put({}, KeyOf(i), random_.Bytes(5000)));
    ASSERT_OK(db_->Put({}, db_.handles()[1], KeyOf(i), random_.Bytes(100)));
  }
  uint64_t count = 0;
  uint64_t size = 0;
  db_->GetApproximateMemTableStats(db_.handles()[0], {"a", "z"}, &count, &size);
  EXPECT_NEAR(size, 10e6, 5e6);
  db_->GetApproximateMemTableStats(db_.handles()[1], {"a", "z"}, &count, &size);
  EXPECT_NEAR(size, 240e3, 120e3);
}

TEST_F(Numbers, AQuotaCountsLiveValues) {
  constexpr uint64_t kLimit = 8 << 20;
  options_.sst_file_manager.reset(
      rocksdb::NewSstFileManager(rocksdb::Env::Default()));
  rocksdb::SstFileManager& manager = *options_.sst_file_manager;
  manager.SetMaxAllowedSpaceUsage(kLimit);
  ASSERT_OK(Open());
  for (int round = 0; round < 8; ++round)
    ASSERT_OK(Fill(db_.get(), random_, 0, 1000, 4000, 4000, &model_));
  const Status status =
      Fill(db_.get(), random_, 1000, 4000, 4000, 4000, &model_);
  EXPECT_EQ(status.subcode(), Status::kSpaceLimit) << status.ToString();
  EXPECT_NEAR(model_.size() * 4000, kLimit, kLimit / 5.0);
  EXPECT_NEAR(manager.GetTotalSize(), kLimit, kLimit / 5.0);

  ASSERT_OK(
      db_->DeleteRange({}, db_->DefaultColumnFamily(), KeyOf(0), KeyOf(1000)));
  ASSERT_OK(Fill(db_.get(), random_, 0, 500, 4000, 4000, nullptr));
  ASSERT_OK(Open());
  EXPECT_GT(manager.GetTotalSize(), kLimit / 2);
}

class QuotaOfValues : public Api {
 protected:
  void SetUp() override {
    options_.sst_file_manager.reset(
        rocksdb::NewSstFileManager(rocksdb::Env::Default()));
    manager().SetMaxAllowedSpaceUsage(12 << 20);
    ASSERT_OK(Open());
  }
  rocksdb::SstFileManager& manager() { return *options_.sst_file_manager; }
};

TEST_F(QuotaOfValues, LetsCompactionsRun) {
  for (int round = 0; round < 3; ++round) {
    ASSERT_OK(Put(0, 1000));
    ASSERT_OK(db_->Flush({}));
  }
  EXPECT_OK(db_->CompactRange({}, nullptr, nullptr));
}

TEST_F(QuotaOfValues, IsNotUsedUpByTheGarbageOfAWriterThatCannotWait) {
  rocksdb::WriteOptions hasty;
  hasty.no_slowdown = true;
  for (int i = 0; i < 8000; ++i) {
    Status status;
    ASSERT_TRUE(Eventually([&] {
      return !(status = db_->Put(hasty, KeyOf(i % 200), random_.Bytes(4000)))
                  .IsIncomplete();
    }));
    ASSERT_OK(status);
  }
}

TEST_F(QuotaOfValues, FallsWhenTheyAreCollectedAndNeverStopsDeletes) {
  ASSERT_OK(Put(0, 4000));
  manager().SetMaxAllowedSpaceUsage(4 << 20);
  ASSERT_OK(db_->Flush({}));
  EXPECT_EQ(Put(0, 1).subcode(), Status::kSpaceLimit);
  ASSERT_OK(
      db_->DeleteRange({}, db_->DefaultColumnFamily(), KeyOf(0), KeyOf(4000)));
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Eventually([&] { return manager().GetTotalSize() < 1 << 20; }));
  EXPECT_OK(Put(0, 100));
}

TEST_F(QuotaOfValues, RefusesKeysWithEmptyValues) {
  ASSERT_OK(Put(0, 4000));
  manager().SetMaxAllowedSpaceUsage(4 << 20);
  ASSERT_EQ(Put(0, 1).subcode(), Status::kSpaceLimit);
  EXPECT_EQ(db_->Put({}, "key", "").subcode(), Status::kSpaceLimit);
}

TEST_F(QuotaOfValues, RefusesDeletesThatWouldWaitForACompactionForEver) {
  options_.level0_slowdown_writes_trigger = 8;
  options_.level0_stop_writes_trigger = 8;
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 4000));
  manager().SetMaxAllowedSpaceUsage(4 << 20);
  ASSERT_EQ(Put(0, 1).subcode(), Status::kSpaceLimit);
  rocksdb::FlushOptions at_once;
  at_once.allow_write_stall = true;
  Status status;
  while (status.ok()) {
    ASSERT_EQ(db_.Property("rocksdb.is-write-stopped"), 0);
    status = db_->Delete({}, KeyOf(7));
    ASSERT_OK(db_->Flush(at_once));
  }
  EXPECT_EQ(status.subcode(), Status::kSpaceLimit);
  manager().SetMaxAllowedSpaceUsage(0);
  EXPECT_OK(Put(0, 1));
}

TEST_F(Numbers, StatisticsAreThoseOfPlainRocksDb) {
  std::map<std::string, double> counted[2];
  for (const bool plain : {false, true}) {
    Random random(TestSeed());
    const auto statistics = options_.statistics = rocksdb::CreateDBStatistics();
    ASSERT_OK(db_.Open(options_, plain ? array_.host() / "plain" : path_,
                       {"default"}, plain));
    EXPECT_EQ(db_->GetDBOptions().statistics, statistics);
    rocksdb::SetPerfLevel(rocksdb::kEnableCount);
    rocksdb::get_perf_context()->Reset();
    ASSERT_OK(Fill(db_.get(), random, 0, 300, 0, 4000, nullptr));
    ASSERT_OK(db_->Delete({}, KeyOf(7)));
    std::vector<std::string> values(1);
    for (int i = 0; i < 100; ++i)
      EXPECT_EQ(db_->Get({}, KeyOf(i), values.data()).ok(), i != 7);
    db_->MultiGet({}, {KeyOf(1), KeyOf(7), KeyOf(200)}, &values);
    std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator({}));
    entries->Seek(KeyOf(100));
    for (int step = 0; step < 50; ++step) {
      ASSERT_LE(entries->value().size(), 4000);
      step < 40 ? entries->Next() : entries->Prev();
    }
    ASSERT_LE(entries->value().size(), 4000);
    entries.reset();
    rocksdb::SetPerfLevel(rocksdb::kDisable);

    std::map<std::string, double>& own = counted[plain ? 1 : 0];
    for (const auto& [ticker, name] : rocksdb::TickersNameMap) {
      for (const char* start :
           {"bytes.", "db.iter.bytes", "number.keys.", "number.db.",
            "number.multiget.", "num.iterator."}) {
        if (name.starts_with(std::string("rocksdb.") + start))
          own[name] = statistics->getTickerCount(ticker);
      }
    }
    for (const auto& [histogram, name] : rocksdb::HistogramsNameMap) {
      rocksdb::HistogramData data;
      statistics->histogramData(histogram, &data);
      if (name.starts_with("rocksdb.bytes.per.")) own[name] = data.sum;
    }
    own["get_read_bytes"] = rocksdb::get_perf_context()->get_read_bytes;
    own["iter_read_bytes"] = rocksdb::get_perf_context()->iter_read_bytes;
    own["multiget_read_bytes"] =
        rocksdb::get_perf_context()->multiget_read_bytes;
  }
  EXPECT_GT(counted[1]["rocksdb.bytes.written"], 400e3);
  for (const auto& [name, number] : counted[1])
    EXPECT_EQ(counted[0][name], number) << name;
}

// Notes the bytes of a table's values.
class Weigher : public rocksdb::TablePropertiesCollector {
 public:
  const char* Name() const override { return "test.Weigher"; }
  Status AddUserKey(const Slice& /*key*/, const Slice& value,
                    rocksdb::EntryType /*type*/,
                    rocksdb::SequenceNumber /*sequence*/,
                    uint64_t /*file_size*/) override {
    bytes_ += value.size();
    return Status::OK();
  }
  Status Finish(rocksdb::UserCollectedProperties* properties) override {
    *properties = GetReadableProperties();
    return Status::OK();
  }
  rocksdb::UserCollectedProperties GetReadableProperties() const override {
    return {{"weight", std::to_string(bytes_)}};
  }

 private:
  uint64_t bytes_ = 0;
};

class WeigherFactory : public rocksdb::TablePropertiesCollectorFactory {
 public:
  const char* Name() const override { return "test.WeigherFactory"; }
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(
      Context /*context*/) override {
    return new Weigher;
  }
};

TEST_F(Numbers, ATablePropertiesCollectorSeesTheValues) {
  options_.table_properties_collector_factories = {
      std::make_shared<WeigherFactory>()};
  ASSERT_OK(Open());
  Load();
  ASSERT_OK(db_->Flush({}));
  rocksdb::TablePropertiesCollection tables;
  ASSERT_OK(db_->GetPropertiesOfAllTables(&tables));
  int64_t unseen = 0;
  for (const auto& [key, value] : model_) unseen += std::ssize(value);
  for (const auto& [name, table] : tables)
    unseen -= std::stoll(table->user_collected_properties.at("weight"));
  EXPECT_EQ(unseen, 0);
  EXPECT_EQ(db_->GetOptions().table_properties_collector_factories,
            options_.table_properties_collector_factories);
}

TEST_F(Numbers, APrefetchedRangeIsReadFromMemory) {
  const std::string bytes = random_.Bytes(2 << 20);
  const auto files = rocksdb::FileSystem::Default();
  ASSERT_OK(WriteStringToFile(rocksdb::Env::Default(), bytes,
                              array_ / "file.sst", /*should_sync=*/true));
  db_.Close();
  ASSERT_OK(array_.Open());
  ASSERT_OK(Open());
  std::unique_ptr<rocksdb::FSRandomAccessFile> file;
  ASSERT_OK(
      files->NewRandomAccessFile(array_ / "file.sst", {}, &file, nullptr));
  ASSERT_OK(file->Prefetch(300'000, 1 << 20, {}, nullptr));
  const uint64_t reads = DeviceReads();
  std::string scratch(4096, '\0');
  for (const size_t offset : {1'200'000, 300'000, 700'000}) {
    Slice read;
    ASSERT_OK(
        file->Read(offset, scratch.size(), {}, &read, scratch.data(), nullptr));
    EXPECT_TRUE(read == bytes.substr(offset, scratch.size()));
  }
  EXPECT_EQ(DeviceReads(), reads);
}

}  // namespace
}  // namespace kvraid::testing
