// An array of format 1 becomes one of format 2 with its first write.

#include <filesystem>
#include <fstream>

#include "kvraid/setup/create.h"
#include "tests/package/known_copies.h"
#include "tests/support/shell.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

constexpr int kDrives = 6;

class Upgrade : public ::testing::Test {
 protected:
  void SetUp() override {
    const std::string archive = KVRAID_STORED "/copies-1.tar.xz";
    const Outcome unpacked = RunProgram(
        {"tar", "--force-local", "-xf", archive, "-C", unpacked_ / ""});
    ASSERT_EQ(unpacked.exit_code, 0) << unpacked.output;
    for (int drive = 0; drive < kDrives; ++drive) {
      std::ifstream file(unpacked_ / ("d" + std::to_string(drive)));
      const std::string zeros(kBlockSize, '\0');
      std::string block = zeros;
      for (uint64_t number = 0; file.read(block.data(), kBlockSize); ++number) {
        if (block != zeros) images_[drive][number] = block;
      }
    }
  }

  // Puts the stored array on the drives of `array`, which it leaves closed.
  void Load(TestArray& array) {
    array.Close();
    for (int drive = 0; drive < kDrives; ++drive) {
      auto& disk = static_cast<SimulatedDisk&>(array.drive(drive));
      for (const auto& [number, block] : images_[drive])
        disk.Redo({Change::Kind::kWrite, {number, 1}, {}, block});
      disk.Redo({Change::Kind::kFlush});
    }
    std::vector<std::string> paths(kDrives);
    for (int drive = 0; drive < kDrives; ++drive)
      paths[drive] = array.DrivePath(drive);
    std::filesystem::remove_all(array.path());
    ASSERT_OK(AssembleArray(array.path(), paths, array.source()));
  }

  TempDirectory unpacked_;
  std::map<uint64_t, std::string> images_[kDrives];
};

TEST_F(Upgrade, ReadingWritesNothing) {
  TestArray array({.drives = DriveKind::kBlock});
  Load(array);
  array.power().FailAfter(2);
  ASSERT_OK(array.Open());
  EXPECT_OK(known_copies::CheckReadOnly(array.host() / ""));
  array.Close();
  EXPECT_TRUE(array.power().Draw());
}

// The cut comes at each write in turn until the first put is durable, and then
// at some of those of the first collection.
TEST_F(Upgrade, LosesNothingWhereverThePowerIsCut) {
  Random random(TestSeed());
  int cuts_before_put = 0;
  for (int writes = 1; !HasFailure(); ++writes) {
    SCOPED_TRACE("cut at write " + std::to_string(writes));
    TestArray array({.drives = DriveKind::kBlock});
    Load(array);
    ASSERT_OK(array.Open());
    array.power().FailAfter(writes);
    rocksdb::Options options = TestOptions();
    options.env = RestlessEnv();
    rocksdb::WriteOptions synced;
    synced.sync = true;
    Database db;
    const bool put = db.Open(options, array / "db").ok() &&
                     db->Put(synced, "~new", std::string(1000, 'n')).ok();
    const bool collected = put && array.Collect().ok() && array.power().on();
    if (collected) {
      EXPECT_GT(db.Property("kvraid.gc-moved-bytes"), 0U);
    }
    array.power().FailAfter(0);
    db.Close();
    array.Close();
    array.power().Restore();
    array.LoseCaches(random);

    ASSERT_OK(array.Open());
    ASSERT_OK(db.Open(options, array / "db"));
    if (put) {
      EXPECT_EQ(db.Get("~new"), std::string(1000, 'n'));
    }
    db.Close();
    ASSERT_OK(array.Collect());
    ASSERT_OK(known_copies::CheckReadOnly(array.host() / ""));
    if (collected) break;
    cuts_before_put += put ? 0 : 1;
    if (put) writes += static_cast<int>(random.Below(20));
  }
  EXPECT_GT(cuts_before_put, 50);
}

}  // namespace
}  // namespace kvraid::testing
