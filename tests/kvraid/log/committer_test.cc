// These tests cut the power under the committer, and look at what the devices
// alone give back.

#include "kvraid/log/committer.h"

#include <array>

#include "tests/support/bare_array_fixture.h"

namespace kvraid::testing {
namespace {

// Only the test decides when to commit.
constexpr char kNoTimedCommits[] = "commit_interval = 3600s";

class Commits : public BareArray,
                public ::testing::WithParamInterface<ArraySetup> {
 protected:
  static constexpr int kFiles = 3;

  Commits() : BareArray(GetParam()) {}

  static std::string PathOf(int file) { return std::to_string(file); }

  // Appends to one of the files. A write that fails may have been logged.
  Status Write() {
    const size_t size = random_.Between(1, random_.OneIn(20) ? 300'000 : 3000);
    const auto& [file, bytes] =
        history_.emplace_back(random_.Below(kFiles), random_.Bytes(size));
    written_ += size;
    return AppendTo(PathOf(file), bytes);
  }
  void MakeFiles() {
    for (int file = 0; file < kFiles; ++file)
      ASSERT_OK(AppendTo(PathOf(file), ""));
    ASSERT_OK(committer().Sync());
  }

  // Expects the files to be as they were after some number of the bytes that
  // were written, and returns that number.
  size_t RecoveredPrefix() {
    std::array<std::string, kFiles> found;
    size_t total = 0;
    for (int file = 0; file < kFiles; ++file)
      total += (found[file] = ContentsAt(PathOf(file))).size();
    std::array<std::string, kFiles> wanted;
    size_t left = total;
    for (const auto& [file, bytes] : history_) {
      wanted[file].append(bytes, 0, left);
      left -= std::min(left, bytes.size());
    }
    EXPECT_TRUE(found == wanted) << "it is no prefix of the history";
    return total;
  }
  void CutHistoryTo(size_t size) {
    written_ = size;
    for (auto& [file, bytes] : history_) {
      bytes.resize(std::min(size, bytes.size()));
      size -= bytes.size();
    }
  }

  // Whether the open failed on a commit that was torn while it was written,
  // with the rest of its chunks away. That cannot be told from later damage.
  static bool MetTornCommit(const Status& status) {
    const bool tears = GetParam().drives != DriveKind::kMemory;
    return tears && status.IsIOError() && FailsWith(status, "journal group");
  }

  size_t CountChunks(bool of_journal) {
    size_t count = 0;
    for (int drive = 0; drive < 6; ++drive)
      count += ChunksOn(drive, of_journal).size();
    return count;
  }

  std::vector<std::pair<int, std::string>> history_;
  size_t written_ = 0;
};

TEST_P(Commits, WhatWasSyncedSurvivesAPowerCutWithAnyTwoDevicesGone) {
  ASSERT_NO_FATAL_FAILURE(MakeFiles());
  // A large sync stores whole groups, and a small one has all in the journal.
  for (const int records : {400, 1}) {
    for (int i = 0; i < records; ++i) Put(random_.Below(4000));
    for (int i = 0; i <= records / 20; ++i) ASSERT_OK(Write());
    ASSERT_OK(committer().Sync());
  }
  CutPower();
  for (const std::vector<int>& missing : Subsets(6, 2)) {
    SCOPED_TRACE(::testing::PrintToString(missing));
    // An idle array adds an empty entry, and the cut may have hit that.
    const Status status = Open(missing);
    if (MetTornCommit(status)) continue;
    ASSERT_OK(status);
    ASSERT_EQ(RecoveredPrefix(), written_);
    ASSERT_TRUE(Holds(live_));
  }
}

TEST_P(Commits, WhereverThePowerFailsAPrefixIsLeftWithEverySyncInIt) {
  ASSERT_NO_FATAL_FAILURE(MakeFiles());
  const std::vector<std::vector<int>> pairs = Subsets(6, 2);
  for (int cut = 0; cut < 12; ++cut) {
    SCOPED_TRACE("cut " + std::to_string(cut));
    size_t promised = written_;
    drives_.power().FailAfter(random_.Between(1, 150));
    while (Write().ok()) {
      if (!random_.OneIn(3)) continue;
      const Status status = random_.OneIn(8)   ? committer().Checkpoint()
                            : random_.OneIn(4) ? committer().Settle()
                                               : committer().Sync();
      if (!status.ok()) break;
      promised = written_;
    }
    ASSERT_FALSE(drives_.power().on()) << "it failed with the power on";
    CutPower();

    if (const Status status = Open(pairs[random_.Below(pairs.size())]);
        !MetTornCommit(status)) {
      ASSERT_OK(status);
      ASSERT_GE(RecoveredPrefix(), promised);
    }
    ASSERT_OK(Open());
    const size_t recovered = RecoveredPrefix();
    ASSERT_GE(recovered, promised);
    CutHistoryTo(recovered);
    RepairReport report;
    ASSERT_OK(array_->maintenance().Rebuild(IgnoreProgress, &report));
    ASSERT_OK(committer().Activate());
  }
}

TEST_P(Commits, ACheckpointReplacesTheJournalAndChangesNothingThatIsRead) {
  ASSERT_NO_FATAL_FAILURE(MakeFiles());
  // It has moved groups, open ones, and some that two files share.
  Load(300);
  LetDie(50);
  ASSERT_OK(RepackAll());
  Put(100);
  const std::string shared = random_.Bytes(50'000);
  ASSERT_OK(volume().MakeDirectory("a/b"));
  ASSERT_OK(AppendTo("a/file", shared));
  ASSERT_OK(volume().Link("a/file", "a/b/link"));
  ASSERT_OK(volume().Clone("a/file", "a/b/clone", 20'000));
  for (int i = 0; i < 100; ++i) {
    ASSERT_OK(Write());
    ASSERT_OK(committer().Sync());
  }
  ASSERT_OK(AppendTo("a/file", "never synced"));
  const auto expect_all = [&] {
    EXPECT_EQ(RecoveredPrefix(), written_);
    EXPECT_TRUE(Holds(live_));
    EXPECT_TRUE(ContentsAt("a/b/link") == shared + "never synced");
    EXPECT_TRUE(ContentsAt("a/b/clone") == shared.substr(0, 20'000));
    PathInfo info;
    EXPECT_OK(volume().Stat("a/file", &info));
    EXPECT_EQ(info.links, 2U);
  };
  expect_all();

  const std::vector<std::string> old = ChunksOn(0, /*of_journal=*/true);
  ASSERT_FALSE(old.empty());
  ASSERT_OK(committer().Checkpoint());
  // An entry that is added meanwhile cannot have an old key.
  for (const std::string& key : ChunksOn(0, /*of_journal=*/true))
    EXPECT_EQ(std::ranges::count(old, key), 0);
  expect_all();
  CutPower();
  ASSERT_OK(Open());
  expect_all();
}

TEST_P(Commits, ARemovedFileStaysOnTheDevicesUntilItsRemovalIsDurable) {
  const std::string bytes = random_.Bytes(1'000'000);
  ASSERT_OK(AppendTo("file", bytes));
  ASSERT_OK(Open());  // With no new entry to confirm, nothing commits unasked.
  ASSERT_OK(volume().Remove("file"));
  EXPECT_GT(CountChunks(/*of_journal=*/false), 0U);
  CutPower();
  ASSERT_OK(Open());
  EXPECT_TRUE(ContentsAt("file") == bytes);

  ASSERT_OK(volume().Remove("file"));
  ASSERT_OK(committer().Settle());
  EXPECT_EQ(CountChunks(/*of_journal=*/false), 0U);
}

INSTANTIATE_TEST_SUITE_P(
    Drives, Commits,
    ::testing::Values(
        ArraySetup{"Memory", DriveKind::kMemory, {}, kNoTimedCommits},
        ArraySetup{"Block", DriveKind::kBlock, {}, kNoTimedCommits},
        ArraySetup{"KeyValue", DriveKind::kKeyValue, {}, kNoTimedCommits}),
    SetupName);

}  // namespace
}  // namespace kvraid::testing
