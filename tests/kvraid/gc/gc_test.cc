#include <rocksdb/convenience.h>
#include <rocksdb/rate_limiter.h>
#include <rocksdb/sst_file_writer.h>

#include <thread>

#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

TEST_F(Gc, FreesWhollyDeadGroupsWithoutMovingAnything) {
  ASSERT_OK(Put(0, 4000));
  ASSERT_OK(array_.Collect());
  const uint64_t once = RecordBytes();
  ASSERT_OK(Reopen());
  ASSERT_OK(Put(0, 4000));
  ASSERT_OK(Reopen());  // Closing tidies nothing, and opening forgets nothing.
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), once * 11 / 10);
  EXPECT_LT(db_.Property("kvraid.gc-moved-bytes"),
            once / 20);  // The thin last group.
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Gc, EveryWayToDieFreesSpace) {
  const EndingFilter filter;
  options_.compaction_filter = &filter;
  const std::vector<std::function<Status()>> deaths = {
      [&] { return db_->DeleteRange({}, db_.handles()[1], "", "z"); },
      [&] { return db_->CompactRange({}, db_.handles()[1], nullptr, nullptr); },
      [&] {
        KVRAID_RETURN_IF_ERROR(db_->DropColumnFamily(db_.handles()[1]));
        delete db_.handles()[1];
        db_.handles().pop_back();
        return Status::OK();
      },
  };
  for (const auto& death : deaths) {
    ASSERT_OK(db_.Open(options_, array_ / "db", {"default", "doomed"}));
    for (int i = 0; i < 1000; ++i) {
      ASSERT_OK(db_->Put({}, db_.handles()[1], KeyOf(i),
                         random_.Bytes(i % 100 ? 2000 : 200'000) + "!"));
    }
    ASSERT_OK(array_.Collect());
    EXPECT_GT(Space().live, 3 * kMiB);
    ASSERT_OK(death());
    ASSERT_OK(array_.Collect());
    EXPECT_EQ(RecordBytes(), 0U);
    EXPECT_LT(array_.DeviceBytes(), 3 * kMiB);
  }
  db_.Close();
}

TEST_F(Gc, DeletingFilesFreesSpaceAndUncoversNothingBroken) {
  options_.level_compaction_dynamic_level_bytes = false;
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(Fill(db_.get(), random_, 5000, 1, 500, 500, &model_));
  rocksdb::CompactRangeOptions to_bottom;
  to_bottom.change_level = true;
  to_bottom.target_level = 4;
  ASSERT_OK(db_->CompactRange(to_bottom, nullptr, nullptr));
  // Newer values, in a file of their own above the old ones, which are
  // collected.
  ASSERT_OK(Put(0, 1000));
  ASSERT_OK(db_->Flush({}));
  std::vector<rocksdb::LiveFileMetaData> files;
  db_->GetLiveFilesMetaData(&files);
  ASSERT_EQ(files.front().level, 0);
  ASSERT_OK(db_->CompactFiles({}, {files.front().name}, 2));
  ASSERT_OK(array_.Collect());
  ASSERT_OK(db_->Flush({}));

  const Slice begin = "key";
  const std::string end = KeyOf(2000);
  const Slice limit = end;
  ASSERT_OK(rocksdb::DeleteFilesInRange(db_.get(), db_->DefaultColumnFamily(),
                                        &begin, &limit));
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), kMiB / 2);
  EXPECT_OK(db_->VerifyChecksum());
  EXPECT_EQ(db_.Get(KeyOf(500)), "NotFound: ");
  EXPECT_EQ(db_.Get(KeyOf(5000)), model_[KeyOf(5000)]);
}

TEST_F(Gc, DestroyingADatabaseFreesItsSpaceAndSparesAClosedOne) {
  ASSERT_OK(Put(0, 2000));
  db_.Close();
  Database other;
  ASSERT_OK(other.Open(options_, array_ / "other"));
  ASSERT_OK(Fill(other.get(), random_, 0, 4000, 2000, 2000, nullptr));
  ASSERT_OK(array_.Collect("other"));
  other.Close();
  const std::vector<DirectoryReport> held = array_.array().Report().directories;
  ASSERT_EQ(held.size(), 2U);
  EXPECT_NEAR(held[0].live, 4.25e6, 2e5);
  EXPECT_NEAR(held[1].live, 8.1e6, 1e5);

  ASSERT_OK(rocksdb::DestroyDB(array_ / "other", options_));
  EXPECT_EQ(RecordBytes(), held[0].live);
  ASSERT_OK(Reopen());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Gc, KeepsTheValuesOfABatchThatHasNotReachedTheTree) {
  std::jthread collector([this](const std::stop_token& stop) {
    while (!stop.stop_requested()) EXPECT_OK(array_.Collect());
  });
  for (int round = 0; round < 8; ++round) {
    // Its first groups are sealed long before its last value is stored.
    rocksdb::WriteBatch batch;
    for (int key = 0; key < 20; ++key)
      ASSERT_OK(
          batch.Put(KeyOf(key), model_[KeyOf(key)] = random_.Bytes(kMiB)));
    ASSERT_OK(db_->Write({}, &batch));
    ASSERT_OK(array_.Collect());
    ASSERT_TRUE(Holds(db_.get(), model_));
  }
}

// The collector waits for it after its liveness scan, and before it moves.
class PausingLimiter : public rocksdb::RateLimiter {
 public:
  void SetBytesPerSecond(int64_t /*rate*/) override {}
  int64_t GetSingleBurstBytes() const override { return INT32_MAX; }
  int64_t GetTotalBytesThrough(rocksdb::Env::IOPriority) const override {
    return 0;
  }
  int64_t GetTotalRequests(rocksdb::Env::IOPriority) const override {
    return 0;
  }
  int64_t GetBytesPerSecond() const override { return INT32_MAX; }
  using RateLimiter::Request;
  void Request(int64_t bytes, rocksdb::Env::IOPriority,
               rocksdb::Statistics*) override {
    if (std::this_thread::get_id() != collector || !pause) return;
    requested += bytes;
    std::exchange(pause, nullptr)();
  }

  std::thread::id collector = std::this_thread::get_id();
  std::function<void()> pause;
  int64_t requested = 0;
};

TEST_F(Gc, ObeysTheRateLimiterAndUndoesNoWriteMadeMeanwhile) {
  const auto limiter = std::make_shared<PausingLimiter>();
  options_.rate_limiter = limiter;
  ASSERT_OK(Reopen());

  const std::function<void()> writes[] = {
      [&] {
        ASSERT_OK(Erase(1));
        ASSERT_OK(Put(3, 1));
      },
      [&] {
        ASSERT_OK(db_->DeleteRange({}, db_->DefaultColumnFamily(), KeyOf(10),
                                   KeyOf(20)));
        model_.erase(model_.lower_bound(KeyOf(10)),
                     model_.lower_bound(KeyOf(20)));
        ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
      },
      [&] {
        const std::string table = array_.host() / "table.sst";
        rocksdb::SstFileWriter writer({}, options_);
        ASSERT_OK(writer.Open(table));
        ASSERT_OK(writer.Put(KeyOf(5), model_[KeyOf(5)] = "ingested"));
        ASSERT_OK(writer.Finish());
        ASSERT_OK(db_->IngestExternalFile({table}, {}));
      }};
  for (const std::function<void()>& write : writes) {
    ASSERT_OK(Put(0, 120));
    for (int i = 0; i < 120; i += 2) ASSERT_OK(Erase(i));
    limiter->pause = write;
    ASSERT_OK(array_.Collect());
    EXPECT_GT(std::exchange(limiter->requested, 0), 0);
    ASSERT_OK(Reopen());
    EXPECT_TRUE(Holds(db_.get(), model_));
  }
}

TEST_F(Gc, BusyKeysDieTogetherAndSoCostNoMoves) {
  for (int i = 0; i < 4000; ++i) {
    ASSERT_OK(Put(100 + i, 1));
    ASSERT_OK(Put(i % 20, 1));
  }
  const uint64_t written = RecordBytes();
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), written * 6 / 10);
  EXPECT_LT(db_.Property("kvraid.gc-moved-bytes"), written / 10);
  EXPECT_TRUE(Holds(db_.get(), model_));
}

// Liveness scans, moves and writes all overlap here.
TEST_F(Gc, KeepsUpWithOverwritesOfAHalfFullArray) {
  const int keys = static_cast<int>(array_.array().DataCapacity() / 2 / 2100);
  ASSERT_OK(Put(0, keys));
  for (int i = 0; i < 3 * keys; ++i) {
    const int number = static_cast<int>(random_.Below(keys));
    ASSERT_OK(random_.OneIn(20) ? Erase(number) : Put(number, 1));
  }
  EXPECT_GT(db_.Property("kvraid.gc-censuses"), 2U);
  EXPECT_GT(db_.Property("kvraid.gc-moved-bytes"), 10 * kMiB);
  ASSERT_OK(Reopen());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Gc, RepacksThinGroups) {
  for (int i = 0; i < 12; ++i) {
    ASSERT_OK(Put(i, 1));
    ASSERT_OK(Reopen());
  }
  const auto groups = [&] {
    std::unique_ptr<ValueStore> store;
    EXPECT_OK(OpenStoreOf(array_.mount()->volume(),
                          "db/OPTIONS-0-kvraid-values.dbtmp", &store));
    return store->GroupsIn().size();
  };
  EXPECT_EQ(groups(), 12U);
  ASSERT_OK(array_.Collect());
  ASSERT_OK(Reopen());
  EXPECT_EQ(groups(), 1U);
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Gc, AnIdleDatabaseShrinksByItself) {
  ASSERT_OK(Put(0, 10000));
  const uint64_t full = array_.DeviceBytes();
  for (int i = 0; i < 10000; ++i) {
    if (!random_.OneIn(33)) {
      ASSERT_OK(Erase(i));
    }
  }
  EXPECT_TRUE(Eventually([&] { return RecordBytes() < kMiB; }));
  ASSERT_OK(array_.array().committer().Checkpoint());
  EXPECT_LT(array_.DeviceBytes(), full / 6);
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Gc, SpaceAddsUpAndTheCountsSurviveARestart) {
  ASSERT_OK(Put(0, 4000));
  for (int i = 0; i < 2000; ++i) ASSERT_OK(Put(random_.Below(4000), 1));
  db_.Close();
  ASSERT_OK(array_.mount()->collector().CountNow(
      array_.array().Report().directories[0].store));
  ASSERT_OK(array_.Open());
  const uint64_t user_bytes = BytesIn(model_);
  const SpaceReport space = Space();
  EXPECT_NEAR(space.live, user_bytes, user_bytes / 100.0);
  EXPECT_NEAR(space.garbage, user_bytes / 2.0, user_bytes / 20.0);
  EXPECT_NEAR(space.parity, (space.live + space.garbage + space.files) / 2.0,
              user_bytes / 50.0);
  EXPECT_LT(space.padding, user_bytes / 20.0);
  EXPECT_NEAR(space.used(), array_.DeviceBytes(), user_bytes / 20.0);
}

struct FullCase {
  const char* name;
  size_t least;
  size_t most;
  bool degraded;
};

class FullArray : public Gc, public ::testing::WithParamInterface<FullCase> {
 protected:
  FullArray() : Gc({.drives = DriveKind::kBlock}) {}
};

TEST_P(FullArray, RefusesWritesAndRecoversWithoutARestart) {
  const auto [name, least, most, degraded] = GetParam();
  if (degraded) array_.SetMissing({0, 3});
  ASSERT_OK(Reopen());
  const auto value_of = [least = least, most = most](int number) {
    Random random(number);
    return random.Bytes(random.Between(least, most));
  };
  int count = 0;
  uint64_t bytes = 0;
  const auto fill = [&] {
    for (;; ++count) {
      const std::string value = value_of(count);
      KVRAID_RETURN_IF_ERROR(db_->Put({}, KeyOf(count), value));
      bytes += KeyOf(count).size() + value.size();
    }
    return Status::OK();
  };
  Status status = fill();
  ASSERT_TRUE(status.IsNoSpace()) << status.ToString();
  std::cout << "user data: " << 100.0 * bytes / (4 * 64 * kMiB)
            << "% of the data devices\n";
  EXPECT_GE(bytes, 4 * 64 * kMiB / 4 * 3);
  EXPECT_EQ(db_.Get(KeyOf(count)), "NotFound: ");

  ASSERT_OK(Reopen());
  ASSERT_TRUE(fill().IsNoSpace());
  const int full = count;
  for (int i = 0; i < full; i += 2) ASSERT_OK(db_->Delete({}, KeyOf(i)));
  status = fill();
  ASSERT_TRUE(status.IsNoSpace()) << status.ToString();
  EXPECT_GT(count - full, full * 4 / 10);
  for (int i = 1; i < count; i += 22)
    ASSERT_TRUE(db_.Get(KeyOf(i)) == value_of(i)) << i;
}

INSTANTIATE_TEST_SUITE_P(
    Values, FullArray,
    ::testing::Values(FullCase{"Packed", 100, 4000, false},
                      FullCase{"PackedDegraded", 1000, 8000, true},
                      FullCase{"Large", 20'000, 400'000, false}),
    [](const auto& info) { return info.param.name; });

}  // namespace
}  // namespace kvraid::testing
