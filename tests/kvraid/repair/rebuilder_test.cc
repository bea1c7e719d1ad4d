// These tests prove each repair by what it is for: afterwards the power is cut,
// any two of the other devices are taken away, and everything must be read.

#include "kvraid/repair/rebuilder.h"

#include "tests/support/bare_array_fixture.h"

namespace kvraid::testing {
namespace {

// These drives have no checksums, so any damage is the array's to find.
class Repairs : public BareArray {
 protected:
  Repairs()
      : BareArray({.drives = DriveKind::kKeyValue,
                   .settings = "commit_interval = 3600s"}) {}
  void SetUp() override {
    ASSERT_NO_FATAL_FAILURE(BareArray::SetUp());
    ASSERT_NO_FATAL_FAILURE(WriteMore());
  }

  // Adds groups of every kind, and leaves them all on the devices.
  void WriteMore() {
    Load(200);
    LetDie(30);
    ASSERT_OK(RepackAll());
    Load(100);
    const std::string more = random_.Bytes(200'000);
    ASSERT_OK(AppendTo("file", more));
    file_ += more;
    std::unique_ptr<Volume::Handle> handle;
    ASSERT_OK(volume().Open("file", &handle));
    ASSERT_OK(File(std::move(handle)).Finish());
    ASSERT_OK(committer().Settle());
  }

  Maintenance& maintenance() { return array_->maintenance(); }
  Status Replace(int old_drive, int new_drive, RepairReport* report) {
    return maintenance().Replace(drives_.DrivePath(old_drive),
                                 drives_.DrivePath(new_drive), {},
                                 IgnoreProgress, report);
  }
  std::map<std::string, std::string> ChunkBytesOn(int drive) {
    std::map<std::string, std::string> chunks;
    for (const std::string& key : ChunksOn(drive))
      EXPECT_OK(Retrieve(drives_.device(drive), key, &chunks[key]));
    return chunks;
  }
  // Durably damages or deletes about half of a drive's chunks, and says how
  // many.
  uint64_t Rot(int drive) {
    const std::shared_ptr<Device> device = drives_.device(drive);
    uint64_t count = 0;
    for (auto [key, bytes] : ChunkBytesOn(drive)) {
      if (random_.OneIn(2)) continue;
      bytes[random_.Below(bytes.size())] ^= 1;
      EXPECT_OK(random_.OneIn(3) ? Delete(device, key)
                                 : Store(device, key, bytes));
      ++count;
    }
    EXPECT_OK(Flush(device));
    return count;
  }

  // The drives that were `replaced` stay away.
  void ExpectToBearTheLossOfAnyTwo(const std::vector<int>& others,
                                   const std::vector<int>& replaced = {}) {
    EXPECT_EQ(array_->Report().state, ArrayReport::State::kHealthy);
    // Otherwise the cut might tear the entry that confirms the journal's last.
    ASSERT_OK(committer().ConfirmLastEntry());
    ASSERT_OK(committer().ConfirmLastEntry());
    CutPower();
    for (const std::vector<int>& pair : Subsets(std::ssize(others), 2)) {
      std::vector<int> missing = replaced;
      for (const int index : pair) missing.push_back(others[index]);
      SCOPED_TRACE("without " + ::testing::PrintToString(missing));
      ASSERT_OK(Open(missing));
      ASSERT_TRUE(Holds(live_));
      ASSERT_TRUE(ContentsAt("file") == file_);
    }
  }

  std::string file_;
};

TEST_F(Repairs, AReplacementGetsTheVeryChunksOfTheDeviceThatWasLost) {
  const std::map<std::string, std::string> lost = ChunkBytesOn(2);
  ASSERT_OK(Open({2}));
  RepairReport report;
  ASSERT_OK(Replace(2, 6, &report));
  EXPECT_TRUE(ChunkBytesOn(6) == lost);
  EXPECT_EQ(report.members[2].chunks_written, lost.size());
  EXPECT_EQ(report.ChunksWritten(), lost.size());
  ExpectToBearTheLossOfAnyTwo({0, 1, 3, 4, 5}, {2});
}

TEST_F(Repairs, TwoReplacementsGetWhatWasWrittenWhileBothSlotsWereEmpty) {
  ASSERT_OK(Open({0, 5}));
  ASSERT_NO_FATAL_FAILURE(WriteMore());
  RepairReport first;
  RepairReport second;
  ASSERT_OK(Replace(5, 6, &first));
  EXPECT_EQ(array_->Report().state, ArrayReport::State::kDegraded);
  ASSERT_OK(Replace(0, 7, &second));
  ExpectToBearTheLossOfAnyTwo({1, 2, 3, 4}, {0, 5});
}

TEST_F(Repairs, DevicesThatReturnAreBroughtUpToDate) {
  ASSERT_OK(Open({1, 4}));
  ASSERT_NO_FATAL_FAILURE(WriteMore());
  drives_.SetMissing({});
  RepairReport report;
  ASSERT_OK(maintenance().Rebuild(IgnoreProgress, &report));
  ExpectToBearTheLossOfAnyTwo({0, 2, 3, 5});
}

TEST_F(Repairs, AScrubRewritesJustTheChunksThatAreDamagedOrGone) {
  const uint64_t rotten[] = {0, Rot(1), 0, Rot(3), 0, 0};
  RepairReport report;
  ASSERT_OK(maintenance().Scrub(IgnoreProgress, &report));
  for (int drive = 0; drive < 6; ++drive) {
    EXPECT_EQ(report.members[drive].chunks_written, rotten[drive]);
    EXPECT_EQ(report.members[drive].chunks_checked, ChunksOn(drive).size());
  }
  EXPECT_TRUE(report.lost.empty());
  ExpectToBearTheLossOfAnyTwo({0, 2, 4, 5});
}

TEST_F(Repairs, AReplacementIsRefusedWhileTheArrayCannotDoWithoutTheDevice) {
  ASSERT_OK(Open({0, 1}));
  RepairReport report;
  EXPECT_TRUE(FailsWith(Replace(2, 6, &report), "cannot do without it"));
  ASSERT_OK(Open());
  ExpectToBearTheLossOfAnyTwo({0, 1, 3});
}

}  // namespace
}  // namespace kvraid::testing
