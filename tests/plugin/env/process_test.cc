// Processes that are killed, exit, fork or run short with a database open.

#include <csignal>

#include "tests/support/command_fixture.h"

namespace kvraid::testing {
namespace {

class Process : public Command {
 protected:
  void SetUp() override { Create(); }

  Words Ending(const std::string& way, const Words& mode = {}) const {
    // The interval keeps unsynced writes in staging.
    return Words{KVRAID_COMMAND,
                 "run",
                 "-o",
                 "commit_interval=3600s",
                 "--",
                 KVRAID_ENDING_PROGRAM,
                 way,
                 db_} +
           mode;
  }
  ::testing::AssertionResult HasEveryKey(const Words& mode = {}) const {
    return Exits(RunProgram(Ending("check", mode)), 0, "all there");
  }

  const std::string staging_ = array_ + "/kvraid.staging";
};

TEST_F(Process, AKillAndThenARebootLoseNothing) {
  ASSERT_EQ(RunProgram(Ending("kill")).exit_code, 128 + SIGKILL);
  const size_t boot_id =
      ReadFile(staging_).find(ReadFile("/proc/sys/kernel/random/boot_id"));
  ASSERT_NE(boot_id, std::string::npos);
  PatchFile(staging_, boot_id, "another");
  EXPECT_TRUE(HasEveryKey());
  // That was staging's doing.
  std::filesystem::remove(staging_);
  EXPECT_FALSE(HasEveryKey());
}

TEST_F(Process, StagingThatCannotBeReadIsNotTakenForEmpty) {
  ASSERT_EQ(RunProgram(Ending("kill")).exit_code, 128 + SIGKILL);
  std::filesystem::rename(staging_, staging_ + ".away");
  std::filesystem::create_symlink(staging_, staging_);
  EXPECT_TRUE(Exits(RunProgram(Ending("kill")), 1, staging_));
  std::filesystem::rename(staging_ + ".away", staging_);
  EXPECT_TRUE(HasEveryKey());
}

TEST_F(Process, ExitStopsTheCollectorBeforeStaticsAreDestroyed) {
  EXPECT_TRUE(Exits(RunProgram(Ending("exit")), 0));
  EXPECT_TRUE(HasEveryKey());
}

TEST_F(Process, AnExitHandlerGetsRoomFromTheCollector) {
  EXPECT_TRUE(Exits(RunProgram(Ending("save")), 0, "all there"));
}

TEST_F(Process, AForkedChildDoesNotKeepTheArrayLocked) {
  EXPECT_TRUE(Exits(RunProgram(Ending("worker")), 0, "all there"));
}

TEST_F(Process, AChildThatOutlivesAKilledParentHoldsNothing) {
  Child parent(Ending("orphan"));
  std::string orphan;
  ASSERT_TRUE(parent.ReadLine(&orphan));
  EXPECT_TRUE(HasEveryKey());
  EXPECT_TRUE(Exits(Kvraid({"status", array_}), 0, "healthy"));
  kill(std::stoi(orphan), SIGKILL);
}

TEST_F(Process, AChildIsToldAtOnceThatTheDatabaseIsItsParents) {
  for (const Words& mode : {Words{}, Words{"files"}}) {
    db_ += "2";
    EXPECT_TRUE(Exits(RunProgram(Ending("daemon", mode)), 0, "all there"));
    EXPECT_TRUE(HasEveryKey(mode));
  }
}

TEST_F(Process, ADaemonOpensTheDatabaseAgainWhenItsParentHasGone) {
  EXPECT_TRUE(Exits(RunProgram(Ending("heir")), 0, "all there"));
}

TEST_F(Process, StatusReportsALackOfMemoryAtAnyLimit) {
  Load(3000);
  int refusals = 0;
  int answers = 0;
  for (int mebibytes = 40; answers < 3 && mebibytes < 20'000;
       mebibytes += 4 + mebibytes / 12) {
    const Outcome outcome = RunProgram({"sh", "-c", "ulimit -v $0; exec \"$@\"",
                                        std::to_string(mebibytes << 10),
                                        KVRAID_COMMAND, "status", array_});
    if (outcome.exit_code == 127) continue;  // The loader gave up.
    ++(outcome.exit_code == 0 ? answers : refusals);
    // In particular it blames no device.
    EXPECT_TRUE(outcome.exit_code == 0 ? Exits(outcome, 0, "healthy")
                                       : Exits(outcome, 4, "kvraid: "))
        << mebibytes << " MiB";
  }
  EXPECT_GT(refusals, 0);
  EXPECT_GT(answers, 0);
}

TEST_F(Process, AStaleMirrorHalfOpensOnlyWhenTheOperatorAcceptsTheLoss) {
  array_ = host_ / "mirror";
  db_ = array_ + "/db";
  ASSERT_TRUE(Exits(Kvraid(Words{"create", array_, "--size", "64M", "--data",
                                 "1", "--parity", "1"} +
                           Devices({6, 7})),
                    0));
  ASSERT_TRUE(Exits(Ldb({"--create_if_missing", "put", "key", "old"}), 0));
  std::filesystem::rename(Device(7), Device(8));
  ASSERT_TRUE(Exits(Ldb({"put", "key", "new"}), 0));
  std::filesystem::rename(Device(8), Device(7));
  std::filesystem::remove(Device(6));
  EXPECT_TRUE(Exits(Ldb({"get", "key"}), 1, "bring back " + Device(6)));
  EXPECT_TRUE(Exits(Kvraid({"status", array_}), 2, "out of date"));
  EXPECT_TRUE(
      Exits(Kvraid({"assemble", array_, Device(7)}), 1, "--accept-loss"));
  EXPECT_TRUE(Exits(Kvraid({"assemble", array_, "--accept-loss", Device(7)}), 0,
                    "given up: "));
  EXPECT_TRUE(Exits(Ldb({"get", "key"}), 0, "old"));
}

}  // namespace
}  // namespace kvraid::testing
