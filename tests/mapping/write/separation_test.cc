// Large values that come by merge or by ingestion leave the tree too.

#include <rocksdb/file_checksum.h>
#include <rocksdb/sst_file_writer.h>

#include <filesystem>
#include <future>

#include "tests/support/gc_fixture.h"

namespace kvraid::testing {
namespace {

class Separation : public Gc {
 protected:
  void SetUp() override {
    options_.merge_operator = std::make_shared<Append>();
    ASSERT_OK(Open());
  }

  void MergeAll() {
    for (int i = 0; i < 1000; ++i) {
      const std::string operand = random_.Bytes(1500);
      ASSERT_OK(db_->Merge({}, KeyOf(i), operand));
      model_[KeyOf(i)] += operand;
    }
  }
  uint64_t TreeBytes() {
    std::vector<rocksdb::LiveFileMetaData> tables;
    db_->GetLiveFilesMetaData(&tables);
    uint64_t bytes = 0;
    for (const auto& table : tables) bytes += table.size;
    return bytes;
  }
  void ExpectSeparated() {
    EXPECT_LT(TreeBytes(), BytesIn(model_) / 20);
    ASSERT_OK(array_.Collect());
    EXPECT_NEAR(RecordBytes(), BytesIn(model_), 0.2 * BytesIn(model_));
    EXPECT_TRUE(Holds(db_.get(), model_));
  }
  std::string MakeTable(bool with_deletion) {
    std::string path = array_.host() / "table.sst";
    rocksdb::SstFileWriter table({}, options_);
    EXPECT_OK(table.Open(path));
    if (with_deletion) {
      EXPECT_OK(table.Delete(KeyOf(0)));
      model_.erase(KeyOf(0));
    }
    for (int i = 1; i < 2000; ++i)
      EXPECT_OK(table.Put(
          KeyOf(i), model_[KeyOf(i)] = random_.Bytes(random_.Below(5000))));
    EXPECT_OK(table.Finish());
    return path;
  }
};

TEST_F(Separation, TakesWhatFlushesAndCompactionsMerge) {
  ASSERT_OK(Put(0, 1000));
  MergeAll();
  ASSERT_OK(db_->Flush({}));
  ExpectSeparated();
  MergeAll();
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  ExpectSeparated();
  ASSERT_OK(Reopen());
  ExpectSeparated();
}

TEST_F(Separation, KeepsWhatIsMergedForATableThatIsNotYetInTheTree) {
  class Collecting : public rocksdb::EventListener {
   public:
    explicit Collecting(TestArray& array) : array_(array) {}
    void OnTableFileCreated(
        const rocksdb::TableFileCreationInfo& /*info*/) override {
      EXPECT_OK(std::async(std::launch::async, [this] {
                  return array_.Collect();
                }).get());
    }

   private:
    TestArray& array_;
  };
  options_.listeners = {std::make_shared<Collecting>(array_)};
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 1000));
  MergeAll();
  ASSERT_OK(db_->Flush({}));
  MergeAll();
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  ExpectSeparated();
}

TEST_F(Separation, StoresNothingThatAFilterOnlyReads) {
  struct Reading : rocksdb::CompactionFilter {
    const char* Name() const override { return "reading"; }
    bool Filter(int /*level*/, const Slice& /*key*/, const Slice& /*value*/,
                std::string* /*changed*/, bool* /*is_changed*/) const override {
      std::string value;
      EXPECT_OK(db->Get({}, "merged", &value));
      return false;
    }
    rocksdb::DB* db = nullptr;
  } filter;
  rocksdb::ColumnFamilyOptions filtered = options_;
  filtered.compaction_filter = &filter;
  ASSERT_OK(OpenWithOther(filtered));
  filter.db = db_.get();
  ASSERT_OK(db_->Merge({}, "merged", random_.Bytes(20'000)));
  for (int i = 0; i < 500; ++i)
    ASSERT_OK(db_->Put({}, other(), KeyOf(i), "small"));
  ASSERT_OK(db_->CompactRange({}, other(), nullptr, nullptr));
  EXPECT_LT(RecordBytes(), kMiB);
  db_.Close();
}

TEST_F(Separation, KeepsTheOwnPropertiesOfAnIngestedTable) {
  struct Stamp : rocksdb::TablePropertiesCollector {
    const char* Name() const override { return "stamp"; }
    Status Add(const Slice& /*key*/, const Slice& /*value*/) override {
      return Status::OK();
    }
    Status Finish(rocksdb::UserCollectedProperties* properties) override {
      properties->emplace("origin", "elsewhere");
      return Status::OK();
    }
    rocksdb::UserCollectedProperties GetReadableProperties() const override {
      return {};
    }
  };
  struct Stamps : rocksdb::TablePropertiesCollectorFactory {
    const char* Name() const override { return "stamp"; }
    Stamp* CreateTablePropertiesCollector(Context /*context*/) override {
      return new Stamp;
    }
  };
  options_.table_properties_collector_factories = {std::make_shared<Stamps>()};
  ASSERT_OK(db_->IngestExternalFile({MakeTable(/*with_deletion=*/false)}, {}));
  rocksdb::TablePropertiesCollection tables;
  ASSERT_OK(db_->GetPropertiesOfAllTables(&tables));
  ASSERT_EQ(tables.size(), 1);
  rocksdb::UserCollectedProperties properties =
      tables.begin()->second->user_collected_properties;
  EXPECT_EQ(properties["origin"], "elsewhere");
  ExpectSeparated();
}

TEST_F(Separation, TakesWhatIsIngested) {
  ASSERT_OK(Put(0, 100));
  const std::string path = MakeTable(/*with_deletion=*/false);
  ASSERT_OK(db_->IngestExternalFile({path}, {}));
  EXPECT_TRUE(std::filesystem::exists(path));
  ExpectSeparated();
  rocksdb::IngestExternalFileOptions moving;
  moving.move_files = true;
  ASSERT_OK(db_->IngestExternalFile({MakeTable(false)}, moving));
  EXPECT_FALSE(std::filesystem::exists(path));
  ASSERT_OK(Reopen());
  ExpectSeparated();
  ASSERT_OK(db_->IngestExternalFile({MakeTable(/*with_deletion=*/true)}, {}));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Separation, KeepsAnIngestionUnderWayBesideAKeyThatCannotBeMerged) {
  // RocksDB asks for a checksum as each table is written again. By the second,
  // the values of the first are stored, and no tree has them yet.
  struct Collecting : rocksdb::FileChecksumGenFactory {
    const char* Name() const override { return "collecting"; }
    std::unique_ptr<rocksdb::FileChecksumGenerator> CreateFileChecksumGenerator(
        const rocksdb::FileChecksumGenContext& context) override {
      if (array != nullptr && ++tables == 2) collected = array->Collect();
      return rocksdb::GetFileChecksumGenCrc32cFactory()
          ->CreateFileChecksumGenerator(context);
    }
    TestArray* array = nullptr;
    int tables = 0;
    Status collected = Status::Incomplete();
  };
  const auto collecting = std::make_shared<Collecting>();
  options_.file_checksum_gen_factory = collecting;
  ASSERT_OK(OpenWithUnmergeableKey());

  const std::string path = MakeTable(/*with_deletion=*/false);
  const std::string second_path = array_.host() / "second.sst";
  rocksdb::SstFileWriter second({}, options_);
  ASSERT_OK(second.Open(second_path));
  ASSERT_OK(second.Put("~last", random_.Bytes(1000)));
  ASSERT_OK(second.Finish());
  collecting->array = &array_;
  ASSERT_OK(db_->IngestExternalFile({path, second_path}, {}));
  EXPECT_OK(collecting->collected);
  for (const auto& [key, value] : model_) ASSERT_TRUE(db_.Get(key) == value);
}

TEST_F(Separation, LeavesNothingOfAnIngestionThatIsRefused) {
  ASSERT_OK(Put(0, 100));
  const Contents before = model_;
  rocksdb::IngestExternalFileOptions options;
  options.allow_blocking_flush = false;
  options.move_files = true;
  const std::string path = MakeTable(/*with_deletion=*/false);
  EXPECT_TRUE(db_->IngestExternalFile({path}, options).IsInvalidArgument());
  EXPECT_TRUE(std::filesystem::exists(path));
  EXPECT_TRUE(Holds(db_.get(), before));
  ASSERT_OK(array_.Collect());
  EXPECT_LT(RecordBytes(), BytesIn(before) + kMiB);
  EXPECT_EQ(db_.Property("rocksdb.is-file-deletions-enabled"), 1);
}

}  // namespace
}  // namespace kvraid::testing
