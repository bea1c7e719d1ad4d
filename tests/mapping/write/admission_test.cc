// There is no NoSpace while there is garbage, and a full array still works.

#include <rocksdb/cache.h>
#include <rocksdb/table.h>
#include <rocksdb/write_buffer_manager.h>

#include <filesystem>
#include <thread>

#include "tests/support/room_fixture.h"

namespace kvraid::testing {
namespace {

TEST_F(Room, ThatOneValueLacksIsNotCalledAFullArray) {
  for (const uint64_t percent : {93, 150}) {
    const std::string value(array_.array().DataCapacity() / 100 * percent, 'v');
    const Status status = db_->Put({}, "large", value);
    EXPECT_TRUE(status.IsNoSpace());
    EXPECT_TRUE(FailsWith(status, "the write is too large"));
  }
  EXPECT_OK(PutOne(0));
}

TEST_F(Room, IsMadeForAnIngestedTable) {
  ASSERT_OK(Age());
  ASSERT_OK(db_->IngestExternalFile({MakeTable(ValuesFor(30))}, {}));
  EXPECT_EQ(db_.Get("table" + KeyOf(5)).size(), kValueSize);
}

TEST_F(Room, ThatAnIngestionLacksIsRefusedWithNoHarmDone) {
  ASSERT_OK(Age());
  const Status status = db_->IngestExternalFile({MakeTable(ValuesFor(70))}, {});
  EXPECT_TRUE(status.IsNoSpace()) << status.ToString();
  EXPECT_TRUE(FailsWith(status, "live data in db"));
  ASSERT_OK(Overwrite(50));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Room, IsMadeForACheckpointByADeletionThatOnlyTheWalHas) {
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  ASSERT_TRUE(FillUp(unlogged).IsNoSpace());
  rocksdb::WriteBatch deletions;
  for (int i = ValuesFor(50); i > 0; --i)
    ASSERT_OK(deletions.Delete(model_.extract(model_.begin()).key()));
  ASSERT_OK(db_->Write({}, &deletions));

  ASSERT_OK(CheckpointTo(db_.get(), array_ / "copy", /*flush=*/false));
  Database copy;
  ASSERT_OK(copy.OpenForReadOnly(options_, array_ / "copy"));
  EXPECT_TRUE(Holds(copy.get(), model_));
}

TEST_F(Room, IsMadeForAHugeValueAndAHugeBatch) {
  ASSERT_OK(Age());
  ASSERT_OK(Fill(db_.get(), random_, 0, 1, 25 * kMiB, 25 * kMiB, &model_));
  rocksdb::WriteBatch batch;
  for (int i = ValuesFor(20); i > 0; --i)
    ASSERT_OK(
        batch.Put(KeyOf(i), model_[KeyOf(i)] = random_.Bytes(kValueSize)));
  ASSERT_OK(db_->Write({}, &batch));
  EXPECT_TRUE(db_->Put({}, "huge", std::string(100 * kMiB, 'v')).IsNoSpace());
  ASSERT_OK(Overwrite(20));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Room, IsMadeForSmallValuesAndTheirFlushes) {
  ASSERT_OK(Age());
  ASSERT_OK(Fill(db_.get(), random_, 2'000'000, 200'000, 150, 190, nullptr));
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
}

TEST_F(Room, IsMadeForADatabaseInFilesMode) {
  ASSERT_OK(Age());
  rocksdb::Options plain = options_;
  plain.unordered_write = true;
  Database files;
  ASSERT_OK(files.Open(plain, array_ / "files"));
  Contents contents;
  ASSERT_OK(Fill(files.get(), random_, 0, ValuesFor(25), kValueSize, kValueSize,
                 &contents));
  EXPECT_TRUE(Holds(files.get(), contents));
}

TEST_F(Room, IsMadeForWritesWithoutAWal) {
  options_.atomic_flush = true;
  ASSERT_OK(Open());
  ASSERT_OK(Age());
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  ASSERT_OK(Overwrite(300, unlogged));
  EXPECT_TRUE(Holds(db_.get(), model_));
  CutPower();
  ASSERT_OK(Open());
  EXPECT_OK(db_->VerifyChecksum());
}

TEST_F(Room, IsMadeForManyWritersAtOnce) {
  ASSERT_OK(Age());
  std::vector<std::jthread> writers(16);
  for (std::jthread& writer : writers) {
    writer = std::jthread([this, seed = random_.Next()] {
      Random random(seed);
      for (int left = ValuesFor(10), keys = ValuesFor(70); left > 0; --left) {
        ASSERT_OK(Fill(db_.get(), random, random.Below(keys), 1, kValueSize,
                       kValueSize, nullptr));
      }
    });
  }
  writers.clear();
  EXPECT_OK(db_->VerifyChecksum());
}

TEST_F(Room, IsNotWaitedForWithNoSlowdown) {
  rocksdb::WriteOptions impatient;
  impatient.no_slowdown = true;
  const auto fill_up = [&] {
    int stalls = 0;
    Status status;
    EXPECT_TRUE(Eventually([&] {
      status = FillUp(impatient);
      stalls += status.IsIncomplete() ? 1 : 0;
      return !status.IsIncomplete();
    }));
    EXPECT_TRUE(status.IsNoSpace()) << status.ToString();
    EXPECT_GT(stalls, 0);
    EXPECT_GT(BytesIn(model_), array_.array().DataCapacity() * 8 / 10);
  };
  ASSERT_OK(Age());
  fill_up();
  for (int i = ValuesFor(40) - 1; i >= 0; i -= 2) ASSERT_OK(Erase(i));
  fill_up();
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Room, ThatWasLookedForDuringAPauseIsLookedForAgain) {
  static const EndingFilter filter;
  options_.compaction_filter = &filter;
  ASSERT_OK(Reopen());
  rocksdb::WriteOptions impatient;
  impatient.no_slowdown = true;
  const std::string large(array_.array().DataCapacity() / 100 * 93, 'v');
  ASSERT_OK(db_->Put({}, "doomed", random_.Bytes(kValueSize) + "!"));
  ASSERT_OK(db_->PauseBackgroundWork());
  Status status = db_->Put(impatient, "large", large);
  ASSERT_TRUE(status.IsIncomplete()) << status.ToString();
  // This ends no sooner than the search that the other write has begun.
  ASSERT_TRUE(db_->Put({}, "large", large).IsNoSpace());
  ASSERT_OK(db_->ContinueBackgroundWork());
  ASSERT_TRUE(Eventually([&] {
    return !(status = db_->Put(impatient, "large", large)).IsIncomplete();
  }));
  EXPECT_TRUE(status.IsNoSpace()) << status.ToString();
  std::string value;
  EXPECT_TRUE(db_->Get({}, "doomed", &value).IsNotFound());
}

class RoomForALargeTree : public Room {
 protected:
  void SetUp() override {
    options_.disable_auto_compactions = true;
    ASSERT_OK(Open());
    const auto count =
        static_cast<int>(array_.array().DataCapacity() / 25 / 160);
    ASSERT_OK(Fill(db_.get(), random_, 0, count, 150, 150, &model_));
    ASSERT_OK(db_->Put({}, KeyOf(0), model_[KeyOf(0)]));
  }
  void ExpectToCompactOnceFull() {
    for (int i = 0; i < 2; ++i) {
      ASSERT_OK(db_->Flush({}));
      ASSERT_TRUE(FillUp().IsNoSpace());
    }
    rocksdb::CompactRangeOptions everything;
    everything.bottommost_level_compaction =
        rocksdb::BottommostLevelCompaction::kForce;
    EXPECT_OK(db_->CompactRange(everything, nullptr, nullptr));
    EXPECT_TRUE(Holds(db_.get(), model_));
  }
};

TEST_F(RoomForALargeTree, IsKeptOnAFullArray) { ExpectToCompactOnceFull(); }

TEST_F(RoomForALargeTree, IsKeptBesideGarbageThatCannotBeCollected) {
  constexpr int kFirst = 500'000;
  const int end = kFirst + ValuesFor(45);
  for (int i = kFirst; i < end; ++i) ASSERT_OK(PutOne(i));
  for (int i = kFirst; i < end; i += 3) ASSERT_OK(Erase(i));
  ASSERT_TRUE(Eventually(
      [this] { return Space().garbage > array_.array().DataCapacity() / 8; }));
  ASSERT_OK(TakeCheckpoint(array_ / "copy"));
  std::vector<std::string> names;
  ASSERT_OK(rocksdb::Env::Default()->GetChildren(array_ / "copy", &names));
  for (const std::string& name : names) {
    if (!name.ends_with(".sst")) continue;
    ASSERT_OK(rocksdb::Env::Default()->DeleteFile(array_ / "copy/" + name));
  }
  ASSERT_OK(Reopen());
  ASSERT_FALSE(array_.Collect().ok());
  ExpectToCompactOnceFull();
}

// An open group costs several times its width, and that of the larger values
// widens in long steps. Each round leaves it another amount of room to do so.
TEST_F(Room, IsKeptForDeletesWhileAGroupOfLargerValuesWidens) {
  ASSERT_TRUE(FillUp().IsNoSpace());
  int next = 0;
  for (int round = 1; round <= 8; ++round) {
    for (int i = 0; i < 60 * round; ++i)
      ASSERT_OK(db_->Delete({}, model_.extract(model_.begin()).key()));
    ASSERT_OK(array_.Collect());
    Status status;
    while (
        (status = db_->Put({}, "large" + KeyOf(++next), random_.Bytes(35'000)))
            .ok())
      ASSERT_GT(array_.array().Room(SpacePriority::kNewValues), -(256 << 10));
    ASSERT_TRUE(status.IsNoSpace()) << status.ToString();
  }
}

TEST_F(Room, IsLeftToOpenAFullArrayAgainAndAgain) {
  for (int round = 0; round < 12; ++round) {
    ASSERT_TRUE(FillUp().IsNoSpace());
    ASSERT_OK(db_->SyncWAL());
    if (round % 2 == 0) CutPower();
    ASSERT_OK(Reopen()) << round;
  }
  ExpectDeletesToMakeRoom();
}

TEST_F(Room, IsLeftToOpenAFullArrayInFilesMode) {
  db_.Close();
  options_.unordered_write = true;
  options_.env = RestlessEnv();
  ASSERT_OK(rocksdb::DestroyDB(array_ / "db", options_));
  for (int round = 0; round < 4; ++round) {
    ASSERT_OK(Reopen()) << round;
    ASSERT_TRUE(FillUp().IsNoSpace());
  }
  ASSERT_OK(Reopen());
  ExpectDeletesToMakeRoom();
}

TEST_F(Room, IsLeftToOpenAndFlushManyFamilies) {
  std::vector<std::string> names = {"default"};
  for (int i = 1; i < 150; ++i) names.push_back(KeyOf(i));
  for (int round = 0; round < 3; ++round) {
    ASSERT_OK(db_.Open(options_, array_ / "db", names)) << round;
    for (rocksdb::ColumnFamilyHandle* family : db_.handles()) {
      const Status status = db_->Put({}, family, "", random_.Bytes(3000));
      ASSERT_TRUE(status.ok() || (round > 0 && status.IsNoSpace()));
      ASSERT_OK(db_->Delete({}, family, ""));
    }
    ASSERT_TRUE(FillUp().IsNoSpace());
    if (round == 1) {
      ASSERT_OK(db_->Flush({}, db_.handles()));
    }
  }
  ExpectDeletesToMakeRoom();
}

TEST_F(Room, IsLeftForTheTreeOfAnArrayFullOfSmallValues) {
  int count = 0;
  Status status;
  while ((status = Fill(db_.get(), random_, count, 1, 190, 190, nullptr)).ok())
    ++count;
  ASSERT_TRUE(status.IsNoSpace()) << status.ToString();
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Reopen());
  for (int i = 0; i < count; i += 2) ASSERT_OK(db_->Delete({}, KeyOf(i)));
  EXPECT_OK(Fill(db_.get(), random_, count, count / 4, 190, 190, nullptr));
}

TEST_F(Room, AndThreadsAreSharedByManyDatabases) {
  const auto threads = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/task"),
                         {});
  };
  ASSERT_OK(Put(0, 10));
  const int64_t for_one = threads();
  std::vector<Database> all(150);
  std::vector<Contents> models(all.size());
  for (int i = 0; i < std::ssize(all); ++i)
    ASSERT_OK(all[i].Open(options_, array_ / KeyOf(i)));
  for (int key = 0; key < 500; ++key) {
    for (size_t i = 0; i < all.size(); ++i)
      ASSERT_OK(
          Fill(all[i].get(), random_, key % 250, 1, 500, 2000, &models[i]));
  }
  for (size_t i = 0; i < all.size(); ++i)
    ASSERT_TRUE(Holds(all[i].get(), models[i]));
  EXPECT_LT(threads(), for_one + 8);
  // Values wait in memory until their groups are sealed.
  const Catalog catalog = array_.array().op_log().CopyCatalog();
  EXPECT_LT(catalog.groups().open_footprint(),
            array_.array().DataCapacity() / 4 / 16);
}

}  // namespace
}  // namespace kvraid::testing
