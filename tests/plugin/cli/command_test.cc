// The `kvraid` command and stock RocksDB programs, on files.

#include <filesystem>
#include <nlohmann/json.hpp>
#include <thread>

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/command_fixture.h"

namespace kvraid::testing {
namespace {

namespace fs = std::filesystem;
using nlohmann::json;

TEST_F(Command, CreateRefusesBadInputAndLeavesNothingBehind) {
  const Words create = {"create", host_ / "new/array", "--size", "64M"};
  WriteFile(Device(6), "too small");
  fs::create_symlink(Device(0), Device(7));
  fs::create_directory(Device(8));
  const auto before = Fingerprints();
  const std::vector<std::pair<Words, std::string>> refusals = {
      {create + Devices({0, 1, 2, 3, 4}), "too few devices"},
      {create + Words{"--data", "17"} + Devices(), "impossible geometry"},
      {create + Words{"--data", "-1"} + Devices(), "impossible geometry"},
      {create + Devices({0, 1, 2, 3, 4, 6}), "d6: too small"},
      {create + Devices({0, 1, 2, 3, 4, 0}), "duplicate"},
      {create + Devices({0, 1, 2, 3, 4, 7}), "d7"},
      {create + Devices({0, 1, 2, 3, 4, 8}), "neither a file nor a drive"},
      {create + Devices({0, 1, 2, 3, 4}) + Words{host_ / "new/array/d"},
       "safe to lose"},
      {create + Words{"-o", "pak=2"} + Devices(), "unknown option 'pak'"},
      {Words{"create", array_, "--size", "1M"} + Devices(), "at least 64 MiB"},
      {Words{"create", array_, "--size", "big"} + Devices(), "is not a size"},
      {Words{"create", array_} + Devices(), "d0: does not exist"},
      {Words{"create", host_.path(), "--size", "64M"} + Devices(),
       "not an empty directory"},
  };
  for (const auto& [command, cause] : refusals) {
    const Outcome outcome = Kvraid(command);
    EXPECT_NE(outcome.exit_code, 0) << cause;
    EXPECT_TRUE(Contains(outcome.output, cause));
    ASSERT_EQ(Fingerprints(), before) << cause;
  }
}

TEST_F(Command, NothingButForceOverwritesAnArrayAndStatusWritesNothing) {
  Create();
  const int count = Load(500);
  ASSERT_TRUE(Exits(Ldb({"put", "key", "value"}), 0));
  fs::copy_file(Device(0), Device(6));
  const auto before = Fingerprints();
  EXPECT_TRUE(Exits(Kvraid(Words{"create", array_} + Devices()), 1,
                    "is an array already"));
  EXPECT_TRUE(Exits(Kvraid(Words{"create", host_ / "other"} + Devices()), 1,
                    "part of a KVRAID"));
  EXPECT_TRUE(Exits(Kvraid({"replace", array_, Device(0), Device(1)}), 1,
                    "in use as a member"));
  EXPECT_TRUE(
      Exits(Kvraid({"replace", array_, Device(0), Device(6)}), 1, "--force"));
  EXPECT_TRUE(Exits(Kvraid({"replace", array_, Device(9), Device(7)}), 1,
                    "not a device of"));
  EXPECT_TRUE(Exits(Kvraid(Words{"assemble", array_, Device(6)} + Devices()), 1,
                    "clones"));
  EXPECT_TRUE(Exits(Kvraid({"status", array_}), 0));
  EXPECT_TRUE(Exits(Kvraid({"ls", db_}), 0, "CURRENT"));
  EXPECT_TRUE(Exits(Check(count), 0));
  EXPECT_EQ(Fingerprints(), before);
  Create({"--force"});
  EXPECT_EQ(StatusJson()["databases"], json::array());
}

TEST_F(Command, StatusTellsHealthByItsExitCode) {
  EXPECT_TRUE(Exits(Kvraid({"status", array_}), 4, "not a KVRAID array"));
  Create();
  const int count = Load(2000);
  const json space = StatusJson()["space"];
  uint64_t sum = 0;
  for (const std::string part :
       {"live", "garbage", "parity", "mapping", "padding", "free"}) {
    sum += space[part + "_bytes"].get<uint64_t>();
  }
  EXPECT_EQ(sum, space["capacity_bytes"]);
  EXPECT_GT(space["used_bytes"], 6e6);

  fs::remove(Device(1));
  fs::remove(Device(4));
  fs::create_directory(Device(4));  // A bare mount point.
  EXPECT_TRUE(Exits(Kvraid({"status", array_}), 1,
                    "kvraid replace " + array_ + " " + Device(4)));
  EXPECT_EQ(StatusJson()["devices"][1]["state"], "missing");
  EXPECT_TRUE(Exits(Kvraid({"rebuild", array_}), 1, "still degraded"));
  EXPECT_TRUE(fs::is_empty(Device(4)) && !fs::exists(Device(1)));
  EXPECT_TRUE(Exits(Check(count), 0));

  fs::remove(Device(2));
  EXPECT_TRUE(Exits(Kvraid({"status", array_}), 2, Device(2)));
  EXPECT_EQ(StatusJson()["state"], "failed");
  const Outcome opened = Ldb({"--create_if_missing", "put", "key", "value"});
  for (const int gone : {1, 2, 4}) EXPECT_TRUE(Exits(opened, 1, Device(gone)));
  EXPECT_FALSE(fs::exists(db_ + "/LOG"));
}

TEST_F(Command, AssembleNeedsOnlyEnoughDevicesInAnyOrder) {
  Create();
  const int count = Load(1000);
  ASSERT_TRUE(
      Exits(Ldb({"put", "key", "value"}), 0));  // Closing makes all durable.
  fs::remove_all(array_);
  ASSERT_TRUE(Exits(Kvraid({"create", host_ / "other", "--data", "1",
                            "--parity", "0", "--size", "64M", Device(6)}),
                    0));
  const Words assemble = {"assemble", array_};
  EXPECT_TRUE(
      Exits(Kvraid(assemble + Devices({5, 2, 0, 3, 6})), 1, "d6: foreign"));
  EXPECT_TRUE(
      Exits(Kvraid(assemble + Devices({5, 2, 0, 3, 2})), 1, "duplicate"));
  EXPECT_TRUE(
      Exits(Kvraid(assemble + Devices({5, 2, 0})), 1, "too few devices"));
  EXPECT_FALSE(fs::exists(array_));
  ASSERT_TRUE(Exits(Kvraid(assemble + Devices({5, 2, 0, 3})), 0, "degraded"));
  EXPECT_TRUE(Exits(Check(count), 0));
  EXPECT_TRUE(Exits(Kvraid({"replace", array_, "1", Device(7)}), 0));
  EXPECT_EQ(fs::file_size(Device(7)), fs::file_size(Device(1)));
}

TEST_F(Command, EveryWriteThatReturnedSurvivesAKill) {
  Create({"--size", "128M"});
  Random random(TestSeed());
  int count = 0;
  for (int round = 0; round < 20; ++round) {
    Child writer(Writer(count));
    if (round % 4 == 3) {  // While it recovers.
      usleep(random.Below(150'000));
    } else {
      count = Follow(writer, random.Between(1, 1500));
    }
    std::istringstream later(writer.Kill().output);
    for (int returned = 0; later >> returned;) count = returned + 1;
    if (round % 3 == 0) {
      ASSERT_TRUE(Exits(Check(count), 0)) << round;
    }
  }
  EXPECT_TRUE(Exits(Check(count), 0));
}

TEST_F(Command, UnsyncedWritesReachTheDevicesByThemselves) {
  Create();
  Child writer(Writer(0));
  const int count = Follow(writer, 10);  // It stops when its pipe is full.
  ASSERT_TRUE(Exits(Kvraid({"ls", db_}), 0));
  // Copies stand for the devices after a power cut, with the directory lost
  // too.
  const std::string copy = host_ / "copy";
  Outcome checked;
  for (int attempt = 0; attempt < 100 && checked.exit_code != 0; ++attempt) {
    fs::remove_all(copy);
    fs::create_directory(copy);
    Words assemble = {"assemble", copy + "/array"};
    for (const int number : {0, 1, 2, 3}) {
      assemble.push_back(copy + "/" + std::to_string(number));
      fs::copy_file(Device(number), assemble.back());
    }
    Kvraid(assemble);
    checked = Under({KVRAID_PLAIN_PROGRAM, "check", copy + "/array/db",
                     std::to_string(count)});
  }
  EXPECT_TRUE(Exits(checked, 0));
}

TEST_F(Command, OperatesAnArrayThatAnApplicationHolds) {
  Create({"--size", "128M"});
  Child writer(Writer(0));
  Follow(writer, 2000);
  EXPECT_TRUE(Exits(Check(2000), 0));
  EXPECT_TRUE(Exits(Ldb({"put", "1", "2"}), 1, "in use by another process"));

  fs::remove(Device(3));
  Follow(writer, 3000);
  EXPECT_TRUE(
      Exits(Kvraid({"replace", array_, Device(3), Device(6)}), 0, "healthy"));
  EXPECT_TRUE(Exits(Kvraid({"scrub", array_}), 0, Device(6)));
  EXPECT_TRUE(Exits(Kvraid({"gc", array_}), 0));
  EXPECT_TRUE(Exits(Kvraid({"rebuild", array_}), 0));
  // Events reach the LOG from a thread of their own.
  const auto logged = [this] {
    return Exits(Kvraid({"cat", db_ + "/LOG"}), 0, "is up to date");
  };
  for (int tries = 0; tries < 300 && !logged(); ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
  EXPECT_TRUE(logged());
  const int count = Follow(writer, 1000);
  writer.Kill();
  fs::remove(Device(0));
  fs::remove(Device(1));
  EXPECT_TRUE(Exits(Check(count), 0));
}

TEST_F(Command, GcOfAClosedDatabaseReturnsItsSpace) {
  Create();
  Load(4000);
  ASSERT_TRUE(Exits(Ldb({"deleterange", "1", "8"}), 0));
  const json before = StatusJson();
  EXPECT_GT(before["databases"][0]["garbage_bytes"], 5e6);
  EXPECT_EQ(before["space"]["estimated"], false);
  ASSERT_TRUE(Exits(Kvraid({"gc", array_}), 0));
  EXPECT_LT(StatusJson()["space"]["used_bytes"],
            before["space"]["used_bytes"].get<uint64_t>() / 2);
  EXPECT_TRUE(Exits(Ldb({"get", "900"}), 0));
}

TEST_F(Command, OddPathsWorkAndStayText) {
  const std::string odd = host_ / "a \"b\" \\ #é;%20\n$(x) ";
  fs::create_directories(odd + "/sub");
  fs::create_directory_symlink(odd, host_ / "link");
  array_ = odd + "/array";
  ASSERT_TRUE(Exits(
      Kvraid({"create", odd + "/sub/../array/", "--data", "1", "--parity", "1",
              "--size", "64 MiB", odd + "/d 0 ", host_ / "link/d\xff"}),
      0));
  db_ = host_ / "link/array/../array/my db/";
  ASSERT_TRUE(Exits(
      Ldb({"--create_if_missing", "put", "key", std::string(500, 'v')}), 0));
  db_ = array_ + "/my db";
  EXPECT_TRUE(Exits(Ldb({"get", "key"}), 0, std::string(500, 'v')));
  const json status = StatusJson();
  EXPECT_EQ(status["state"], "healthy");
  EXPECT_EQ(status["devices"][0]["path"], odd + "/d 0 ");
  EXPECT_EQ(status["databases"][0]["path"], "my db");
  EXPECT_TRUE(
      Exits(Kvraid({"status", array_, "--prometheus"}), 0,
            "a \\\"b\\\" \\\\ #é;%20\\n$(x) /array\",state=\"healthy\"} 1\n"));
}

TEST_F(Command, RunNamesWhatItCannotDo) {
  Create();
  EXPECT_TRUE(Exits(Kvraid({"run", "-o", "pak=1", "--", "true"}), 2,
                    "unknown option 'pak'"));
  EXPECT_TRUE(Exits(Under({"no-such-program"}), 127, "no-such-program"));
  EXPECT_TRUE(
      Exits(Under({"/sbin/ldconfig", "--version"}), 126, "statically linked"));
  EXPECT_TRUE(Exits(Under({"sh", "-c", "exit 7"}), 7));
  WriteFile(array_ + "/kvraid.options", "\ngc_threshold = most\n");
  EXPECT_TRUE(Exits(Ldb({"--create_if_missing", "put", "k", "v"}), 1,
                    "line 2: option gc_threshold"));
  fs::remove(array_ + "/kvraid.options");
  fs::remove(array_ + "/kvraid.devices");
  EXPECT_TRUE(Exits(Ldb({"--create_if_missing", "put", "k", "v"}), 1,
                    "kvraid assemble"));
  EXPECT_FALSE(fs::exists(db_));
}

TEST_F(Command, RunLeavesOtherPathsToRocksDb) {
  db_ = host_ / "plain";
  ASSERT_TRUE(Exits(
      Ldb({"--create_if_missing", "put", "key", std::string(500, 'v')}), 0));
  EXPECT_TRUE(Exits(RunProgram({"ldb", "--db=" + db_, "get", "key"}), 0,
                    std::string(500, 'v')));
  EXPECT_TRUE(
      Exits(Under({KVRAID_PLAIN_PROGRAM, "mapped", host_ / "mapped"}), 0));
}

TEST_F(Command, RunsDbBench) {
  Create({"--size", "128M"});
  const Words bench = {"db_bench", "--db=" + db_, "--num=1500",
                       "--value_size=1500", "--seek_nexts=3"};
  for (const std::string threads : {"1", "16"}) {
    const Outcome outcome = Under(
        bench +
        Words{"--threads=" + threads, "--reads=300",
              "--benchmark_write_rate_limit=5000000",
              "--benchmarks=filluniquerandom,overwrite,readrandom,"
              "multireadrandom,"
              "readseq,readreverse,seekrandom,readwhilewriting,deleterandom"});
    EXPECT_TRUE(Exits(outcome, 0, "deleterandom "));
    EXPECT_TRUE(Contains(outcome.output, "(300 of 300 found)"));
  }
  EXPECT_TRUE(Exits(
      Under(bench + Words{"--merge_operator=stringappend", "--value_k=0.2615",
                          "--key_dist_a=0.002", "--key_dist_b=0.34",
                          ("--benchmarks=fillseq,mergerandom,updaterandom,"
                           "readrandom,randomwithverify,mixgraph,compact")}),
      0, "mixgraph "));
  EXPECT_EQ(StatusJson()["databases"][0]["mode"], "packed");
  for (const char* kind : {"--optimistic_transaction_db", "--transaction_db"}) {
    const Words words = bench + Words{kind, "--benchmarks=randomtransaction"};
    // Built without assertions, it never names the transactions that it
    // prepares.
    if (RunProgram(words + Words{"--db=" + host_ / "plain"}).exit_code != 0)
      continue;
    EXPECT_TRUE(Exits(Under(words), 0, "Success"));
  }
  EXPECT_EQ(StatusJson()["databases"][0]["mode"], "packed");
  EXPECT_TRUE(
      Exits(Under(bench + Words{"--fs_uri=kvraid://" + array_,
                                "--benchmarks=fillseq,compact,readrandom"}),
            0, "(1500 of 1500 found)"));
  EXPECT_EQ(StatusJson()["databases"][0]["mode"], "files");
}

TEST_F(Command, RunsLdbAndSstDump) {
  Create();
  const std::string value(700, 'v');
  ASSERT_TRUE(Exits(
      Ldb({"--create_if_missing", "batchput", "a", value, "b", "small"}), 0));
  EXPECT_TRUE(Exits(Ldb({"compact"}), 0));
  const std::string is = KVRAID_ROCKSDB_SINCE(8, 8) ? " ==> " : " : ";
  EXPECT_TRUE(
      Exits(Ldb({"scan"}), 0, "a" + is + value + "\nb" + is + "small\n"));
  EXPECT_TRUE(Exits(Ldb({"dump"}), 0, "a ==> " + value));
  EXPECT_TRUE(Exits(Ldb({"checkconsistency"}), 0, "OK"));
  EXPECT_TRUE(Exits(Ldb({"list_column_families"}), 0, "{default}"));
  EXPECT_TRUE(Exits(Under({"sst_dump", "--file=" + db_, "--command=scan"}), 0,
                    "=> small"));
  EXPECT_TRUE(
      Exits(Ldb({"--fs_uri=kvraid://" + array_, "get", "a"}), 0, value));
  ASSERT_TRUE(
      Exits(Ldb({"checkpoint", "--checkpoint_dir=" + host_ / "copy"}), 0));
  ASSERT_TRUE(Exits(Ldb({"backup", "--backup_dir=" + host_ / "backups"}), 0));
  ASSERT_TRUE(Exits(Kvraid({"export", db_, host_ / "plain"}), 0, "2 keys"));
  ASSERT_TRUE(
      Exits(Kvraid({"import", host_ / "plain", array_ + "/imported"}), 0));
  EXPECT_TRUE(Exits(Kvraid({"repair", db_}), 0, "sound"));
  EXPECT_TRUE(
      Exits(Kvraid({"repair", "--force", db_}), 0, "What it cannot know"));
  db_ = array_ + "/restored";
  ASSERT_TRUE(Exits(Ldb({"restore", "--backup_dir=" + host_ / "backups"}), 0));
  for (const std::string& path :
       {db_, array_ + "/db", array_ + "/imported", host_ / "copy"}) {
    EXPECT_TRUE(Exits(Under({"ldb", "--db=" + path, "get", "a"}), 0, value))
        << path;
  }
  EXPECT_TRUE(Exits(RunProgram({"ldb", "--db=" + host_ / "plain", "get", "a"}),
                    0, value));
  EXPECT_TRUE(
      Exits(RunProgram({"ldb", "--db=" + host_ / "copy", "get", "a"}), 1));
}

TEST_F(Command, RunsRocksDbsOwnWrappers) {
  Create();
  EXPECT_TRUE(Exits(Under({KVRAID_PLAIN_PROGRAM, "ttl", db_}), 0));
  EXPECT_EQ(StatusJson()["databases"][0]["mode"], "packed");

  EXPECT_TRUE(
      Exits(Under({KVRAID_PLAIN_PROGRAM, "optimistic", array_ + "/new"}), 0));
  EXPECT_EQ(StatusJson()["databases"][1]["mode"], "packed");
}

TEST_F(Command, WorksWithoutIoUring) {
  Create();
  setenv("KVRAID_NO_IO_URING", "1", 1);
  const int count = Load(3000);
  EXPECT_TRUE(Exits(Check(count), 0));
  EXPECT_TRUE(Exits(Kvraid({"cat", db_ + "/LOG"}), 0,
                    "not io_uring: KVRAID_NO_IO_URING is set"));
  unsetenv("KVRAID_NO_IO_URING");
}

}  // namespace
}  // namespace kvraid::testing
