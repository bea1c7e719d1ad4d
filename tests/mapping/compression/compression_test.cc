// Values take about the space that they do in plain RocksDB, and their
// dictionaries go wherever they do.

#include <rocksdb/convenience.h>
#include <rocksdb/sst_file_writer.h>

#include <thread>

#include "bench/ycsb/texts.h"
#include "plugin/admin/repair.h"
#include "tests/support/copies_fixture.h"

namespace kvraid::testing {
namespace {

constexpr size_t kMiB = 1 << 20;

class Compressed : public Copies {
 protected:
  explicit Compressed(const ArraySetup& setup = {}) : Copies(setup) {}

  void SetUp() override { ASSERT_OK(OpenWith("compression=kZSTD")); }

  Status OpenWith(const std::string& changes) {
    KVRAID_RETURN_IF_ERROR(
        rocksdb::GetOptionsFromString(TestOptions(), changes, &options_));
    return Open();
  }
  std::string Text(TextKind kind, size_t size) {
    return MakeText(kind, ++seed_, size).substr(0, size);
  }
  // Puts that many bytes, under the keys from `first` on.
  Status PutText(TextKind kind, size_t size, size_t bytes, int first = 0) {
    for (int i = first; bytes >= size; ++i, bytes -= size) {
      KVRAID_RETURN_IF_ERROR(
          db_->Put({}, KeyOf(i), model_[KeyOf(i)] = Text(kind, size)));
    }
    return Status::OK();
  }
  // Leaves values that need two dictionaries, and some that need none.
  Status PutMixture() {
    KVRAID_RETURN_IF_ERROR(PutText(TextKind::kJson, 4000, 2 * kMiB));
    return PutText(TextKind::kProse, 3000, 2 * kMiB, 1000);
  }
  uint64_t RecordBytes() {
    const SpaceReport space = array_.array().Report().space;
    return space.live + space.garbage;
  }
  // Whether the model's records, and all that is left of others, take less than
  // that share of its bytes.
  bool TakesUnder(double share) {
    uint64_t bytes = 0;
    for (const auto& [key, value] : model_) bytes += value.size();
    return static_cast<double>(RecordBytes()) <
           share * static_cast<double>(bytes);
  }

  uint64_t seed_ = random_.Below(1000);
};

uint64_t TableBytes(rocksdb::DB* db) {
  EXPECT_OK(db->CompactRange({}, nullptr, nullptr));
  std::vector<rocksdb::LiveFileMetaData> tables;
  db->GetLiveFilesMetaData(&tables);
  uint64_t bytes = 0;
  for (const rocksdb::LiveFileMetaData& table : tables) bytes += table.size;
  return bytes;
}

class CompressedSpace
    : public Compressed,
      public ::testing::WithParamInterface<std::tuple<const char*, TextKind>> {
 protected:
  // Writes `batch` to a new database with those options, and to a plain one.
  void ExpectNearPlain(const std::string& changes, rocksdb::WriteBatch& batch,
                       size_t value_size) {
    db_.Close();
    ASSERT_OK(rocksdb::DestroyDB(path_, options_));
    ASSERT_OK(OpenWith(std::string("compression=") + std::get<0>(GetParam()) +
                       ";" + changes));
    const TempDirectory host;
    Database plain;
    ASSERT_OK(plain.Open(options_, host / "db", {"default"}, /*plain=*/true));
    ASSERT_OK(db_->Write({}, &batch));
    ASSERT_OK(plain->Write({}, &batch));
    ASSERT_OK(array_.Collect());
    const double ratio =
        static_cast<double>(TableBytes(db_.get()) + RecordBytes()) /
        static_cast<double>(TableBytes(plain.get()));
    std::cout << value_size << " bytes: " << ratio << " times the space\n";
    EXPECT_LT(ratio, 1.25) << value_size;
  }
  std::string Text(size_t size) {
    return Compressed::Text(std::get<1>(GetParam()), size);
  }
};

TEST_P(CompressedSpace, IsNearPlainRocksDbs) {
  for (const size_t size : {200, 340, 700, 2000, 16 << 10}) {
    rocksdb::WriteBatch batch;
    for (size_t i = 0; i < 4 * kMiB / size; ++i)
      ASSERT_OK(batch.Put("user" + std::to_string(random_.Next()), Text(size)));
    ExpectNearPlain("", batch, size);
  }
}

// Each of three sources has keys that ascend, and repeats half of a value for a
// while. A block of the tree can make use of that, and a dictionary cannot.
TEST_P(CompressedSpace, IsNearItWhereNeighboursAreAlike) {
  for (const auto& [size, block_size] :
       {std::pair<size_t, int>(1000, 4 << 10), {4000, 32 << 10}}) {
    rocksdb::WriteBatch batch;
    std::array<std::string, 3> repeated;
    for (int i = 0; i < static_cast<int>(4 * kMiB / size); ++i) {
      if (i % 24 < 3) repeated[i % 3] = Text(size / 2);
      ASSERT_OK(batch.Put(std::to_string(i % 3) + KeyOf(i),
                          repeated[i % 3] + Text(size / 2)));
    }
    ExpectNearPlain("block_based_table_factory={block_size=" +
                        std::to_string(block_size) + "}",
                    batch, size);
  }
}

INSTANTIATE_TEST_SUITE_P(
    Texts, CompressedSpace,
    ::testing::Combine(
        ::testing::Values("kZSTD", "kLZ4Compression", "kSnappyCompression"),
        ::testing::Values(TextKind::kJson, TextKind::kLog, TextKind::kProse)));

TEST_F(Compressed, ValuesFollowTheFamilysTypeAndLevel) {
  const std::string value = Text(TextKind::kLog, 100'000);
  const auto stored_with = [&](const std::string& changes) {
    EXPECT_OK(OpenWith(changes));
    const uint64_t before = RecordBytes();
    EXPECT_OK(db_->Put({}, changes, model_[changes] = value));
    return RecordBytes() - before;
  };
  const uint64_t lz4 = stored_with("compression=kLZ4Compression");
  const uint64_t zstd = stored_with("compression=kZSTD");
  const uint64_t best =
      stored_with("compression=kZSTD;compression_opts={level=15}");
  EXPECT_LT(lz4, value.size() / 2);
  EXPECT_LT(zstd, lz4 * 3 / 4);
  EXPECT_LT(best, zstd * 95 / 100);
  EXPECT_GT(stored_with("compression=kZSTD;compression_opts={level=-5}"),
            zstd * 5 / 4);
  EXPECT_LT(stored_with("compression=kLZ4HCCompression"), lz4 * 9 / 10);
  EXPECT_LT(stored_with("compression=kSnappyCompression"), value.size() / 2);
  // The sizes of their keys and headers differ.
  EXPECT_NEAR(stored_with("compression=kZlibCompression"), zstd, 150);
  EXPECT_NEAR(stored_with("compression_per_level=kLZ4Compression:kZSTD"), zstd,
              150);
  EXPECT_NEAR(
      stored_with("compression=kLZ4Compression;bottommost_compression=kZSTD;"
                  "bottommost_compression_opts={level=15;enabled=true}"),
      best, 150);
  EXPECT_GT(stored_with("compression=kNoCompression"), value.size());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Compressed, ValuesOfEverySizeAndTypeOutliveAChangeOfOptions) {
  int first = 0;
  for (const char* type : {"kSnappyCompression", "kLZ4HCCompression",
                           "kLZ4Compression", "kZSTD", "kNoCompression"}) {
    ASSERT_OK(db_->SetOptions({{"compression", type}}));
    for (const size_t size : {5000, 192, 900, 40'000, 1'100'000}) {
      ASSERT_OK(PutText(TextKind::kLog, size, size < 1000 ? 100'000 : 1'100'000,
                        first));
      first += 1000;
    }
  }
  EXPECT_TRUE(Holds(db_.get(), model_));
  ASSERT_OK(OpenWith("compression=kNoCompression"));
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Compressed, ValueIsOneReadOnceItsDictionaryIsKnown) {
  ASSERT_OK(PutText(TextKind::kProse, 2000, 3 * kMiB));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Open());
  ASSERT_OK(array_.array().committer().Settle());
  ASSERT_TRUE(Holds(db_.get(), model_));
  const uint64_t reads = DeviceReads();
  const uint64_t bytes = db_.Property("kvraid.device-bytes-read");
  for (int i = 1000; i < 1100; ++i)
    ASSERT_EQ(db_.Get(KeyOf(i)), model_[KeyOf(i)]);
  EXPECT_EQ(DeviceReads() - reads, 100U);
  EXPECT_LT(db_.Property("kvraid.device-bytes-read") - bytes, 100U * 1500);
}

TEST_F(Compressed, TextIsFoundAmongRandomValuesAndAfterThem) {
  uint64_t noise = 0;
  const auto put_noise = [&](int count) {
    for (; count > 0; --count, noise += 5030)
      ASSERT_OK(
          db_->Put({}, "noise" + std::to_string(noise), random_.Bytes(5000)));
  };
  put_noise(500);
  for (int i = 0; i < 100; ++i) {
    ASSERT_OK(PutText(TextKind::kLog, 5000, 5000, i));
    put_noise(20);
  }
  EXPECT_LT(RecordBytes(), noise + 100 * 5000 / 2);
}

TEST_F(Compressed, ValuesThatOnlyLookRandomShrink) {
  for (int i = 0; i < 1000; ++i) {
    const std::string half = random_.Bytes(2999);
    ASSERT_OK(db_->Put({}, KeyOf(i), model_[KeyOf(i)] = half + half + "ab"));
  }
  EXPECT_TRUE(TakesUnder(0.55));
}

TEST_F(Compressed, DictionaryFollowsAChangeOfContents) {
  const auto cost_of_json = [&](int first) {
    EXPECT_OK(PutText(TextKind::kJson, 4000, 2 * kMiB, first));
    const uint64_t before = RecordBytes();
    EXPECT_OK(PutText(TextKind::kJson, 4000, kMiB, first + 1000));
    return RecordBytes() - before;
  };
  const uint64_t at_first = cost_of_json(0);
  ASSERT_OK(Open());
  ASSERT_OK(PutText(TextKind::kProse, 4000, 4 * kMiB, 2000));
  EXPECT_LT(cost_of_json(4000), at_first * 110 / 100);
}

TEST_F(Compressed, DictionaryLastsAsLongAsAnyReaderOfItsValues) {
  ASSERT_OK(PutMixture());
  ASSERT_OK(Open());  // It forgets its dictionaries.
  rocksdb::ReadOptions earlier;
  earlier.snapshot = db_->GetSnapshot();
  for (const auto& [key, value] : model_) ASSERT_OK(db_->Delete({}, key));
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), model_, earlier));
  db_->ReleaseSnapshot(earlier.snapshot);
  ASSERT_OK(array_.Collect());
  EXPECT_EQ(RecordBytes(), 0U);
}

TEST_F(Compressed, DictionaryInUseOutlivesItsValues) {
  ASSERT_OK(PutText(TextKind::kProse, 4000, 3 * kMiB / 2));
  for (const auto& [key, value] : std::exchange(model_, {}))
    ASSERT_OK(db_->Delete({}, key));
  ASSERT_OK(array_.Collect());
  ASSERT_OK(PutText(TextKind::kProse, 4000, 40'000));
  db_.Close();
  ASSERT_OK(array_.Collect());
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Compressed, ValuesAreCarriedByCheckpointsAndBackups) {
  ASSERT_OK(PutMixture());
  ASSERT_OK(TakeCheckpoint(array_ / "beside"));
  ASSERT_OK(TakeCheckpoint(array_.host() / "outside"));
  const auto backups = OpenBackups(/*with_wals=*/true);
  ASSERT_OK(backups->CreateNewBackup(db_.get()));
  db_.Close();
  ASSERT_OK(rocksdb::DestroyDB(path_, options_));
  Database beside;
  ASSERT_OK(beside.Open(options_, array_ / "beside"));
  ASSERT_OK(array_.Collect("beside"));
  beside.Close();
  ExpectHolds(array_ / "beside");
  ExpectHolds(array_.host() / "outside");

  TestArray other;
  const std::string restored = other / "db";
  ASSERT_OK(backups->RestoreDBFromLatestBackup(restored, restored));
  Database db;
  ASSERT_OK(db.Open(options_, restored));
  for (auto entry = model_.begin(); entry != model_.end();) {
    ASSERT_OK(db->Delete({}, entry->first));
    if ((entry = model_.erase(entry)) != model_.end()) ++entry;
  }
  // A move looks up the keys that were just written. A dictionary's is empty.
  ASSERT_OK(db->Delete({}, ""));
  ASSERT_OK(other.Collect());
  ASSERT_OK(db.Open(options_, restored));
  EXPECT_TRUE(Holds(db.get(), model_));
}

// The larger of these values get groups of their own.
class CompressedAndSplit : public Compressed {
 protected:
  CompressedAndSplit()
      : Compressed(ArraySetup{.settings = "size_classes = 2K"}) {}
};

TEST_F(CompressedAndSplit, ValuesKeepTheirDictionariesThroughARepair) {
  ASSERT_OK(PutText(TextKind::kProse, 4000, 2 * kMiB));
  ASSERT_OK(Open());
  ASSERT_OK(PutText(TextKind::kProse, 12'000, 2 * kMiB, 1000));
  db_.Close();
  std::vector<std::string> names;
  ASSERT_OK(rocksdb::Env::Default()->GetChildren(path_, &names));
  for (const std::string& name : names) {
    if (name.starts_with("OPTIONS")) continue;
    ASSERT_OK(rocksdb::Env::Default()->DeleteFile(path_ + "/" + name));
  }
  MappingRepairReport report;
  ASSERT_OK(RepairMapping(path_, /*force=*/false, IgnoreProgress, &report));
  ASSERT_OK(array_.Collect());
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

// The old value stays in its group, among too many others to be worth a move.
TEST_F(Compressed, ValueThatIsUncoveredWithoutItsDictionaryIsPurged) {
  // Otherwise level 1 would stand for the last.
  ASSERT_OK(
      OpenWith("compression=kZSTD;level_compaction_dynamic_level_bytes=false"));
  rocksdb::CompactRangeOptions to_the_bottom;
  to_the_bottom.change_level = true;
  to_the_bottom.target_level = 6;
  ASSERT_OK(PutText(TextKind::kProse, 4000, 3 * kMiB / 2));
  for (const auto& [key, value] : std::exchange(model_, {}))
    ASSERT_OK(db_->Delete({}, key));
  ASSERT_OK(array_.Collect());
  const std::string old = Text(TextKind::kProse, 4000);
  ASSERT_OK(db_->Put({}, "old", old));
  ASSERT_OK(db_->SetOptions({{"compression", "kNoCompression"}}));
  ASSERT_OK(Fill(db_.get(), random_, 5000, 50, 3000, 3000, &model_));
  ASSERT_OK(db_->CompactRange(to_the_bottom, nullptr, nullptr));
  ASSERT_EQ(db_.Get("old"), old);  // Its dictionary is now cached.

  ASSERT_OK(db_->Put({}, "old", "new"));
  ASSERT_OK(db_->Flush({}));
  std::vector<rocksdb::LiveFileMetaData> tables;
  db_->GetLiveFilesMetaData(&tables);
  ASSERT_OK(db_->CompactFiles({}, {tables.front().name}, 1));
  ASSERT_OK(array_.Collect());
  const Slice key = "old";
  ASSERT_OK(rocksdb::DeleteFilesInRange(db_.get(), db_->DefaultColumnFamily(),
                                        &key, &key));
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Compressed, ResultsOfMergesAndIngestedValuesShrinkToo) {
  options_.merge_operator = std::make_shared<Append>();
  ASSERT_OK(Open());
  for (int i = 0; i < 800; ++i) {
    const std::string operand = Text(TextKind::kProse, i % 2 == 0 ? 4000 : 250);
    ASSERT_OK(db_->Merge({}, KeyOf(i), model_[KeyOf(i)] = operand));
  }
  ASSERT_OK(db_->Flush({}));
  for (auto& [key, value] : model_) {
    ASSERT_OK(db_->Merge({}, key, "+"));
    value += "+";
  }
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  const uint64_t merged = RecordBytes();
  EXPECT_GT(merged, 400U * 1000);

  const std::string path = array_.host() / "table.sst";
  rocksdb::SstFileWriter table({}, options_);
  ASSERT_OK(table.Open(path));
  for (int i = 1000; i < 1800; ++i) {
    ASSERT_OK(table.Put(
        KeyOf(i),
        model_[KeyOf(i)] = Text(TextKind::kProse, i % 2 == 0 ? 4000 : 250)));
  }
  ASSERT_OK(table.Finish());
  ASSERT_OK(db_->IngestExternalFile({path}, {}));
  EXPECT_GT(RecordBytes(), merged + 400U * 1000);
  db_.Close();
  ASSERT_OK(array_.Collect());
  ASSERT_OK(Open());
  EXPECT_TRUE(TakesUnder(0.55));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Compressed, WritersShareDictionariesWhileTheCollectorRuns) {
  constexpr int kKeys = 200;
  std::vector<Contents> models(4);
  std::vector<std::thread> writers;
  std::atomic<size_t> ended = 0;
  for (Contents& model : models) {
    const auto first = static_cast<int>(writers.size()) * kKeys;
    writers.emplace_back([&, first] {
      for (int i = 0; i < 3 * kKeys; ++i) {
        const std::string key = KeyOf(first + i % kKeys);
        model[key] =
            MakeText(static_cast<TextKind>(i / kKeys), first * 3 + i, 3000);
        EXPECT_OK(db_->Put({}, key, model[key]));
        EXPECT_EQ(db_.Get(key), model[key]);
      }
      ++ended;
    });
  }
  while (ended < writers.size()) EXPECT_OK(array_.Collect());
  for (std::thread& writer : writers) writer.join();
  for (Contents& model : models) model_.merge(model);
  ASSERT_OK(Open());
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

}  // namespace
}  // namespace kvraid::testing
