// The same random operations on plain RocksDB and on KVRAID, from several
// threads and with the collector always at work. Every answer is compared.

#include <kvraid/kvraid.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/slice_transform.h>
#include <rocksdb/table.h>

#include <thread>

#include "mapping/compat/rocksdb_version.h"
#include "tests/plugin/db/differential_player.h"

namespace kvraid::testing {
namespace {

constexpr int kPlayers = 3;
constexpr int kSessions = 4;

// Plain RocksDB or KVRAID.
class Side {
 public:
  Side(std::string path, std::string scratch, bool plain)
      : path_(std::move(path)), scratch_(std::move(scratch)), plain_(plain) {
    if (plain) options_.env = memory_.get();
    options_.create_missing_column_families = true;
    options_.prefix_extractor.reset(rocksdb::NewFixedPrefixTransform(10));
    options_.write_buffer_size = 256 << 10;
    options_.compression = rocksdb::kSnappyCompression;
    rocksdb::BlockBasedTableOptions table;
    table.block_cache = rocksdb::NewLRUCache(1 << 20, 1);
    table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
    options_.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  }
  Side(const Side&) = delete;
  Side& operator=(const Side&) = delete;
  ~Side() { Close(); }

  Status Open(bool filtered) {
    filtered_ = filtered;
    std::vector<rocksdb::ColumnFamilyDescriptor> families = {
        {"default", options_}, {"merged", options_}, {"filtered", options_}};
    families[Player::kMerged].options.merge_operator =
        std::make_shared<Append>();
    if (filtered)
      families[Player::kFiltered].options.compaction_filter = &filter_;
    rocksdb::DB* db = nullptr;
    KVRAID_RETURN_IF_ERROR(
        plain_
            ? rocksdb::DB::Open(options_, path_, families, &handles_, Into(&db))
            : kvraid::Open(options_, path_, families, &handles_, &db));
    db_.reset(db);
    for (rocksdb::ColumnFamilyHandle* family : handles_) {
      for (int player = 0; player + 1 < kPlayers; ++player) {
        KVRAID_RETURN_IF_ERROR(
            db->Put({}, family, Player::FenceAfter(player), ""));
      }
    }
    return Status::OK();
  }

  void Close() {
    for (auto* handle : std::exchange(handles_, {})) delete handle;
    db_.reset();
  }

  Player NewPlayer(uint64_t seed, int number) {
    return {seed,
            number,
            *db_,
            handles_,
            filtered_ ? &filter_ : nullptr,
            scratch_ + std::to_string(number) + ".sst",
            plain_};
  }

  rocksdb::DB& db() { return *db_; }
  const CountingFilter& filter() const { return filter_; }

 private:
  const std::string path_;
  const std::string scratch_;
  const bool plain_;
  const std::unique_ptr<rocksdb::Env> memory_{
      rocksdb::NewMemEnv(rocksdb::Env::Default())};
  rocksdb::Options options_ = TestOptions();
  CountingFilter filter_;
  bool filtered_ = false;
  std::unique_ptr<rocksdb::DB> db_;
  Player::Handles handles_;
};

// Two sides that agree prove nothing unless every step did something.
void ExpectEveryKindOfStep(Tally tally) {
  for (const char* kind :
       {"put", "merge", "delete", "delete range", "single delete", "batch",
        "indexed batch", "synced write", "unlogged write", "read of a snapshot",
        "refresh", "flush", "compact", "ingest", "filter"}) {
    EXPECT_GT(tally[kind], 0U) << kind;
  }
  for (const std::string read :
       {"get", "multiget", "operands", "indexed batch"}) {
    EXPECT_GT(tally[read + ": absent"], 0U) << read;
    EXPECT_GT(tally[read + ": value"], tally[read + ": absent"] / 4) << read;
  }
  for (const std::string read : {"scan", "cursor", "filter"}) {
    EXPECT_GT(tally[read + ": value"], 0U) << read;
  }
}

class Differential : public ::testing::TestWithParam<ArraySetup> {};

TEST_P(Differential, AnswersAsRocksDbDoes) {
  Random seeds(TestSeed());
  const uint64_t steps =
      NumberFromEnvironment("KVRAID_TEST_STEPS", 4000) / kSessions / kPlayers;
  ArraySetup setup = GetParam();
  setup.settings += "\ngc_threshold = 0\ncommit_interval = 20";
  TestArray array(setup);
  Side plain("/plain", "/table", /*plain=*/true);
  Side packed(array / "db", array.host() / "table", /*plain=*/false);

  Mutex mutex;
  Tally tally;
  const auto play = [&](int session, int number, uint64_t seed) {
    Player expected = plain.NewPlayer(seed, number);
    Player actual = packed.NewPlayer(seed, number);
    for (uint64_t step = 0; step < steps && !HasFailure(); ++step) {
      ASSERT_EQ(expected.Step(), actual.Step())
          << "session " << session << ", player " << number << ", step "
          << step;
      // The others write meanwhile, between the liveness scan and the moves.
      if (step % 100 == number * 100U / kPlayers) {
        ASSERT_OK(array.Collect());
      }
    }
    MutexLock lock(mutex);
    for (const auto& [kind, count] : actual.tally()) tally[kind] += count;
  };

  uint64_t moved = 0;
  for (int session = 0; session < kSessions; ++session) {
    if (session == 1 && setup.name.starts_with("Degraded"))
      array.SetMissing({1, 4});
    ASSERT_OK(array.Open());
    // One filter changes how every family is read and moved.
    const bool filtered = session % 2 == 1;
    ASSERT_OK(plain.Open(filtered));
    ASSERT_OK(packed.Open(filtered));
    {
      std::jthread threads[kPlayers];
      for (int number = 0; number < kPlayers; ++number) {
        threads[number] = std::jthread(play, session, number, seeds.Next());
      }
    }
    ASSERT_FALSE(HasFailure());
    EXPECT_OK(packed.db().VerifyChecksum());
    uint64_t bytes = 0;
    EXPECT_TRUE(packed.db().GetIntProperty("kvraid.gc-moved-bytes", &bytes));
    moved += bytes;
    plain.Close();
    packed.Close();
  }
  EXPECT_GT(moved, 0U);
  EXPECT_GT(packed.filter().removed(), 0U);
  EXPECT_GT(packed.filter().changed(), 0U);
  ExpectEveryKindOfStep(tally);
}

INSTANTIATE_TEST_SUITE_P(
    Arrays, Differential,
    ::testing::Values(
        ArraySetup{"Block", DriveKind::kBlock},
        ArraySetup{"Degraded", DriveKind::kBlock},
        ArraySetup{"MemoryMapping", DriveKind::kMemory, {}, "mapping = memory"},
        ArraySetup{"DegradedMemoryMapping",
                   DriveKind::kKeyValue,
                   {},
                   "mapping = memory"},
        ArraySetup{"Mirror", DriveKind::kMemory, {1, 2}, "", 0, 0, 256 << 20},
        ArraySetup{"WideWithExtraDevices", DriveKind::kMemory, {16, 4}, "", 3},
        ArraySetup{"AsInThePaper",
                   DriveKind::kMemory,
                   {},
                   "pack = 2\nsize_classes = 1K,2K,3K,4K\ninline_limit = 0"},
        ArraySetup{"DegradedNvmeSmall", DriveKind::kNvmeSmall},
        ArraySetup{"NvmeLarge", DriveKind::kNvmeLarge}),
    SetupName);

}  // namespace
}  // namespace kvraid::testing
