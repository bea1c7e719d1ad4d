// Seeded workloads on drives that lose power at arbitrary points, during
// recovery too. After each crash the database must be a prefix of its history,
// with batches whole, and with all that was promised to be durable.
//
// KVRAID_TEST_CRASHES sets the number of crashes for each kind of array.

#include <algorithm>
#include <array>
#include <thread>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

constexpr int kKeys = 40;
constexpr int kFamilies = 2;
constexpr int kCrashesPerArray = 20;

// For each family and key, the id of its value, or 0.
using State = std::array<uint64_t, kKeys * kFamilies>;

std::string ValueOf(uint64_t id) {
  Random random(id);
  const uint64_t kind = random.Below(40);
  std::string value = random.Bytes(kind == 0   ? random.Between(20'000, 300'000)
                                   : kind < 30 ? random.Between(200, 3'000)
                                               : random.Between(8, 150));
  StoreFixed(value.data(), id);
  return value;
}

// RocksDB rests for a second after a flush or a compaction fails.
class RestlessEnv : public rocksdb::EnvWrapper {
 public:
  RestlessEnv() : EnvWrapper(Default()) {
    file_system_ = Default()->GetFileSystem();
  }
  void SleepForMicroseconds(int micros) override {
    EnvWrapper::SleepForMicroseconds(std::min(micros, 1000));
  }
};

class Scenario {
 public:
  Scenario(ArraySetup setup, uint64_t seed)
      : random_(seed),
        next_id_(seed << 20),
        width_(setup.geometry.width() + setup.extra_slots),
        parity_(setup.geometry.parity),
        array_(Varied(std::move(setup), random_)) {
    options_.env = &env_;
    options_.write_buffer_size = 64 << 10;
    options_.level0_file_num_compaction_trigger = 2;
    options_.info_log_level = rocksdb::WARN_LEVEL;
    const uint64_t logging = random_.Below(5);
    options_.manual_wal_flush = logging == 0;
    options_.atomic_flush = without_wal_ = logging == 1;
    array_.Close();
  }

  // Opens, checks, writes, and crashes.
  void RunToCrash() {
    if (random_.OneIn(4)) array_.power().FailAfter(random_.Between(1, 120));
    Status status = array_.Open();
    if (status.ok())
      status = db_.Open(options_, array_ / "db", {"default", "other"});
    if (status.ok()) status = Check();
    if (status.ok()) status = Work();
    ASSERT_TRUE(status.ok() || !array_.power().on()) << status.ToString();
    Crash();
  }

  void CheckAtLast() {
    ASSERT_OK(array_.Open());
    ASSERT_OK(db_.Open(options_, array_ / "db", {"default", "other"}));
    ASSERT_OK(Check());
    // Nothing that a crash left behind is still on the devices.
    array_.SetMissing({});
    ASSERT_OK(array_.Rebuild());
    for (rocksdb::ColumnFamilyHandle* family : db_.handles()) {
      ASSERT_OK(db_->DeleteRange({}, family, "", "z"));
    }
    ASSERT_OK(array_.Collect());
    EXPECT_EQ(array_.array().Report().space.live +
                  array_.array().Report().space.garbage,
              0U);
    db_.Close();
    ASSERT_OK(rocksdb::DestroyDB(array_ / "db", options_));
    ASSERT_OK(array_.array().committer().Checkpoint());
    EXPECT_LE(array_.DeviceBytes(), width_ * 16'384U);
  }

 private:
  static ArraySetup Varied(ArraySetup setup, Random& random) {
    setup.settings +=
        "\ncommit_interval = " + std::to_string(random.OneIn(2) ? 2 : 500);
    setup.settings += random.OneIn(2) ? "\ngc_threshold = 0" : "";
    setup.settings += random.OneIn(4) ? "" : "\nchunk_size = 4K";
    setup.settings += random.OneIn(2) ? "\nstaging_size = 1M" : "";
    setup.settings += random.OneIn(4) ? "\nmapping = memory" : "";
    return setup;
  }

  // Corruption if the database is not a state that it may be in.
  Status Check() {
    db_.Property("kvraid.live-bytes");  // Only a packed database has it.
    State found{};
    for (size_t i = 0; i < found.size(); ++i) {
      std::string value;
      const Status status =
          db_->Get({}, db_.handles()[i / kKeys], KeyOf(i % kKeys), &value);
      if (status.IsNotFound()) continue;
      KVRAID_RETURN_IF_ERROR(status);
      found[i] = value.size() >= sizeof(uint64_t)
                     ? LoadFixed<uint64_t>(value.data())
                     : 0;
      EXPECT_TRUE(value == ValueOf(found[i])) << "wrong bytes for key " << i;
    }
    EXPECT_TRUE(std::find(history_.begin() + promised_, history_.end(),
                          found) != history_.end())
        << (std::ranges::count(history_, found) > 0
                ? "it lost what it had promised to keep"
                : "it is no prefix of its history");
    history_ = {found};
    promised_ = returned_ = 0;
    return Status::OK();
  }

  Status Work() {
    if (!absent_.empty() && random_.OneIn(2)) {
      array_.SetMissing({});
      if (random_.OneIn(2)) array_.power().FailAfter(random_.Between(1, 300));
      KVRAID_RETURN_IF_ERROR(array_.Rebuild());
      // Without power it finds no drive to take back, which is no error.
      if (array_.power().on()) absent_.clear();
    }
    array_.power().FailAfter(random_.Between(1, random_.OneIn(3) ? 1500 : 300));
    for (uint64_t steps = random_.Between(1, 150); steps > 0; --steps) {
      const uint64_t choice = random_.Below(100);
      if (choice < 90) {
        KVRAID_RETURN_IF_ERROR(Write());
      } else if (choice < 95) {
        KVRAID_RETURN_IF_ERROR(array_.Collect());
      } else if (choice < 98 && !without_wal_) {
        KVRAID_RETURN_IF_ERROR(db_->FlushWAL(/*sync=*/true));
        promised_ = returned_;
      } else {
        KVRAID_RETURN_IF_ERROR(db_->Flush({}, db_.handles()));
        if (without_wal_ || !options_.manual_wal_flush) promised_ = returned_;
      }
    }
    if (random_.OneIn(8)) {
      for (auto* handle : std::exchange(db_.handles(), {})) delete handle;
      KVRAID_RETURN_IF_ERROR(db_->Close());
      // RocksDB does not report a failure of the flush that it makes on
      // closing.
      if (array_.power().on()) promised_ = returned_;
      db_.Close();
      array_.Close();
    }
    return Status::OK();
  }

  Status Write() {
    State state = history_.back();
    rocksdb::WriteBatch batch;
    for (uint64_t count = random_.OneIn(4) ? random_.Between(2, 8) : 1;
         count > 0; --count) {
      const size_t i = random_.Below(state.size());
      const size_t key = i % kKeys;
      rocksdb::ColumnFamilyHandle* family = db_.handles()[i / kKeys];
      const uint64_t kind = random_.Below(20);
      state[i] = kind < 16 ? ++next_id_ : 0;
      if (kind < 16) {
        KVRAID_RETURN_IF_ERROR(
            batch.Put(family, KeyOf(key), ValueOf(state[i])));
      } else if (kind < 19 || key + 1 == kKeys) {
        KVRAID_RETURN_IF_ERROR(batch.Delete(family, KeyOf(key)));
      } else {
        state[i + 1] = 0;
        KVRAID_RETURN_IF_ERROR(
            batch.DeleteRange(family, KeyOf(key), KeyOf(key + 2)));
      }
    }
    rocksdb::WriteOptions options;
    options.disableWAL = without_wal_;
    options.sync = !without_wal_ && random_.OneIn(8);
    history_.push_back(state);  // Even if it fails, it may have happened.
    KVRAID_RETURN_IF_ERROR(db_->Write(options, &batch));
    returned_ = history_.size() - 1;
    if (options.sync) promised_ = returned_;
    return Status::OK();
  }

  void Crash() {
    array_.power().FailAfter(0);
    db_.Close();
    array_.Close();
    array_.power().Restore();
    if (random_.OneIn(5)) {
      // Only the process died. Its successor may meet a power loss instead.
      if (!without_wal_ && !options_.manual_wal_flush && random_.OneIn(2)) {
        CheckAfterKill();
      }
      return;
    }
    array_.LoseCaches(random_);
    returned_ = promised_;  // A kill before the next check brings none back.
    for (uint64_t wanted = random_.Below(parity_ + 1);
         absent_.size() < wanted;) {
      const int drive = random_.Below(width_);
      if (std::ranges::count(absent_, drive) == 0) absent_.push_back(drive);
    }
    array_.SetMissing(absent_);
  }

  // Every write that returned is there.
  void CheckAfterKill() {
    promised_ = returned_;
    ASSERT_OK(array_.Open());
    ASSERT_OK(db_.Open(options_, array_ / "db", {"default", "other"}));
    ASSERT_OK(Check());
    db_.Close();
    array_.Close();
  }

  Random random_;
  uint64_t next_id_;
  const int width_;
  const int parity_;
  TestArray array_;
  RestlessEnv env_;
  rocksdb::Options options_ = TestOptions();
  bool without_wal_ = false;
  Database db_;
  std::vector<int> absent_;  // Or not yet rebuilt.

  // The states since the last check. All up to `promised_` must survive.
  std::vector<State> history_ = {State{}};
  size_t promised_ = 0;
  size_t returned_ = 0;
};

class PowerLoss : public ::testing::TestWithParam<ArraySetup> {};

TEST_P(PowerLoss, LosesNothingThatWasPromised) {
  const uint64_t first_seed = TestSeed();
  const uint64_t crashes = NumberFromEnvironment("KVRAID_TEST_CRASHES", 60);
  for (uint64_t seed = first_seed;
       (seed - first_seed) * kCrashesPerArray < crashes; ++seed) {
    SCOPED_TRACE("KVRAID_TEST_SEED=" + std::to_string(seed));
    Scenario scenario(GetParam(), seed << 8 | Crc32c(GetParam().name) % 256);
    for (int crash = 0; crash < kCrashesPerArray; ++crash) {
      scenario.RunToCrash();
      ASSERT_FALSE(HasFailure()) << "before crash " << crash;
    }
    scenario.CheckAtLast();
    ASSERT_FALSE(HasFailure());
  }
}

TEST_P(PowerLoss, KeepsEverySyncedWriteOfManyThreads) {
  constexpr int kWriters = 8;
  Random random(TestSeed());
  TestArray array(GetParam());
  const auto value_of = [](int number) {
    return std::string(number % 3000, 'v') + std::to_string(number);
  };
  for (int crash = 0; crash < 4; ++crash) {
    Database db;
    ASSERT_OK(db.Open(TestOptions(), array / "db"));
    array.power().FailAfter(random.Between(50, 800));
    std::vector<std::vector<int>> promised(kWriters);
    std::vector<std::jthread> writers(kWriters);
    for (int writer = 0; writer < kWriters; ++writer) {
      writers[writer] = std::jthread([&, writer] {
        rocksdb::WriteOptions synced;
        synced.sync = true;
        for (int number = crash * 20'000 + writer;
             db->Put(synced, KeyOf(number), value_of(number)).ok();
             number += kWriters) {
          promised[writer].push_back(number);
        }
      });
    }
    writers.clear();
    db.Close();
    array.Close();
    array.power().Restore();
    array.LoseCaches(random);
    ASSERT_OK(array.Open());
    ASSERT_OK(array.Rebuild());
    ASSERT_OK(db.Open(TestOptions(), array / "db"));
    for (const std::vector<int>& numbers : promised) {
      for (const int number : numbers)
        ASSERT_EQ(db.Get(KeyOf(number)), value_of(number));
    }
  }
}

TEST(FailedArray, ADatabaseWithARangeDeletionStillCloses) {
  TestArray array;
  rocksdb::Options options = TestOptions();
  options.write_buffer_size = 64 << 10;
  Database db;
  ASSERT_OK(db.Open(options, array / "db"));
  ASSERT_OK(db->DeleteRange({}, db->DefaultColumnFamily(), "a", "b"));
  array.power().FailAfter(0);
  EXPECT_FALSE(db->SyncWAL().ok());
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  int written = 0;
  while (written < 100'000 && db->Put(unlogged, KeyOf(written), "v").ok())
    ++written;
  EXPECT_LT(written, 100'000);
  EXPECT_FALSE(db->Flush({}).ok());
  EXPECT_FALSE(db->CompactRange({}, nullptr, nullptr).ok());
  db.Close();
}

INSTANTIATE_TEST_SUITE_P(
    Arrays, PowerLoss,
    ::testing::Values(ArraySetup{"Block", DriveKind::kBlock},
                      ArraySetup{"BlockWide", DriveKind::kBlock, {3, 2}, "", 2},
                      ArraySetup{"KeyValue", DriveKind::kKeyValue},
                      ArraySetup{"ThreeMirrors", DriveKind::kMemory, {1, 2}},
                      ArraySetup{"NvmeWith4KiB", DriveKind::kNvmeSmall},
                      ArraySetup{"NvmeWith2MiB", DriveKind::kNvmeLarge}),
    SetupName);

}  // namespace
}  // namespace kvraid::testing
