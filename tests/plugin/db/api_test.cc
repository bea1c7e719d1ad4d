// The parts of RocksDB's API that the differential test does not reach.

#include <kvraid/kvraid.h>
#include <rocksdb/convenience.h>
#include <rocksdb/env_encryption.h>
#include <rocksdb/file_system.h>
#include <rocksdb/snapshot.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/optimistic_transaction_db.h>
#include <rocksdb/utilities/options_util.h>
#include <rocksdb/utilities/transaction_db.h>

#include <algorithm>
#include <filesystem>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "mapping/encoding/stored_value.h"
#include "tests/support/api_fixture.h"

namespace kvraid::testing {
namespace {

TEST_F(Api, KeepsNothingOfTheDatabaseOnTheHost) {
  Load();
  ASSERT_OK(db_->Flush({}));
  for (const auto& entry :
       std::filesystem::recursive_directory_iterator(array_.path())) {
    const std::string name = entry.path().filename();
    const std::set<std::string> placeholder = {
        "db", "KVRAID", "CURRENT", "MANIFEST-000001", "MANIFEST-999999999999"};
    EXPECT_TRUE(HostDirectory::IsOwnFile(name) ||
                (placeholder.contains(name) &&
                 (entry.is_directory() || entry.file_size() < 300)))
        << entry.path();
  }
}

TEST_F(Api, BadInputIsNamedAndChangesNothing) {
  rocksdb::WriteBatch batch;
  ASSERT_OK(batch.Put("fine", std::string(500, 'v')));
  ASSERT_OK(batch.Put(std::string(65537, 'k'), "v"));
  EXPECT_TRUE(FailsWith(db_->Write({}, &batch), "the limit is 64 KiB"));
  // Its size is refused before its bytes are read.
  EXPECT_TRUE(
      FailsWith(db_->Put({}, "huge", Slice("not so huge", (1 << 30) + 1)),
                "the limit is 1 GiB"));
  EXPECT_TRUE(FailsWith(db_->Merge({}, "key", "operand"), "merge_operator"));
  EXPECT_TRUE(Holds(db_.get(), {}));
  model_[std::string(65536, 'k')] = std::string(500, 'v');
  ASSERT_OK(db_->Put({}, model_.begin()->first, model_.begin()->second));
  EXPECT_TRUE(Holds(db_.get(), model_));

  Database second;
  EXPECT_TRUE(FailsWith(second.Open(options_, path_), "lock"));
  EXPECT_TRUE(FailsWith(second.Open(options_, array_.host() / "db"),
                        "not on a KVRAID array"));
  EXPECT_FALSE(std::filesystem::exists(array_.host() / "db"));
}

TEST_F(Api, AGetIsOneDeviceReadAndAScanOfKeysIsNone) {
  ASSERT_OK(Fill(db_.get(), random_, 0, 2000, 200, 4000, &model_));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Open());
  ASSERT_OK(array_.array().committer().Settle());
  uint64_t before = DeviceReads();
  std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator({}));
  int keys = 0;
  for (entries->SeekToFirst(); entries->Valid(); entries->Next()) ++keys;
  EXPECT_EQ(keys, 2000);
  EXPECT_EQ(DeviceReads(), before);
  for (const auto& [key, value] : model_) ASSERT_TRUE(db_.Get(key) == value);
  EXPECT_EQ(DeviceReads() - before, 2000U);
}

TEST_F(Api, HotValuesAreCachedWithinTheBlockCache) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(1 << 20, 0);
  options_.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  ASSERT_OK(Open());
  ASSERT_OK(Put(0, 4000));
  ASSERT_OK(Open());
  ASSERT_OK(array_.array().committer().Settle());
  EXPECT_TRUE(Holds(db_.get(), model_));
  EXPECT_LE(table.block_cache->GetUsage(), 1U << 20);
  for (int round = 0; round < 4; ++round) {
    const uint64_t before = DeviceReads();
    for (int i = 0; i < 100; ++i)
      ASSERT_TRUE(db_.Get(KeyOf(i * 31)) == model_[KeyOf(i * 31)]);
    EXPECT_TRUE(round < 3 || DeviceReads() == before);
  }
}

TEST_F(Api, ACachedKeyStaysCachedWhenItIsWrittenAndSnapshotsSeeTheOldValue) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(8 << 20);
  options_.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  ASSERT_OK(Open());
  const std::string old_value = random_.Bytes(2000);
  const std::string new_value = random_.Bytes(2000);
  ASSERT_OK(db_->Put({}, "key", old_value));
  EXPECT_EQ(db_.Get("key"), old_value);
  rocksdb::ManagedSnapshot snapshot(db_.get());
  ASSERT_OK(db_->Put({}, "key", new_value));

  rocksdb::ReadOptions reading;
  reading.read_tier = rocksdb::kBlockCacheTier;
  EXPECT_EQ(db_.Get("key", reading), new_value);
  reading = {};
  reading.snapshot = snapshot.snapshot();
  EXPECT_EQ(db_.Get("key", reading), old_value);
  EXPECT_EQ(db_.Get("key"), new_value);
}

TEST_F(Api, CompressesWhenTheFamilyAsksAndItPays) {
  const auto stored_for = [&](const std::string& value) {
    const uint64_t before = db_.Property("kvraid.live-bytes");
    EXPECT_OK(db_->Put({}, "key", value));
    EXPECT_TRUE(db_.Get("key") == value);
    return db_.Property("kvraid.live-bytes") - before;
  };
  EXPECT_GT(stored_for(std::string(4000, 'a')), 4000U);
  ASSERT_OK(db_->SetOptions({{"compression", "kSnappyCompression"}}));
  EXPECT_LT(stored_for(std::string(4000, 'a')), 400U);
  EXPECT_LT(stored_for(random_.Bytes(4000)), 4030U);
}

TEST_F(Api, FiltersAndMergesSeeTheApplicationsValues) {
  options_.compaction_filter = &filter_;
  options_.merge_operator = std::make_shared<Append>();
  ASSERT_OK(Open());
  for (int i = 0; i < 300; ++i) {
    const std::string body(i % 2 == 0 ? 10 : 3000, 'v');
    ASSERT_OK(db_->Put({}, KeyOf(i), body + "!?x"[i % 3]));
    if (i % 3 != 0) model_[KeyOf(i)] = body + "!.x"[i % 3];
  }
  ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
  for (auto& [key, value] : model_) {
    ASSERT_OK(db_->Merge({}, key, "+"));
    value += "+";
  }
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), model_));
  EXPECT_EQ(db_->GetOptions().compaction_filter, &filter_);
  EXPECT_EQ(db_->GetOptions().merge_operator, options_.merge_operator);
}

TEST_F(Api, OptionsFilesAndFamilyListsAreTheApplications) {
  ASSERT_OK(rocksdb::MergeOperator::CreateFromString(
      {}, "id=stringappend;delimiter=+", &options_.merge_operator));
  options_.comparator = rocksdb::ReverseBytewiseComparator();
  db_.Close();
  ASSERT_OK(rocksdb::DestroyDB(path_, options_));
  ASSERT_OK(Open({"default", "other"}));
  const std::string large(1000, 'v');
  for (const char* key : {"a", "b"}) ASSERT_OK(db_->Put({}, key, large));
  ASSERT_OK(db_->Merge({}, "b", "more"));
  db_.Close();

  std::vector<std::string> names;
  ASSERT_OK(rocksdb::DB::ListColumnFamilies({}, path_, &names));
  EXPECT_EQ(names, (std::vector<std::string>{"default", "other"}));
  rocksdb::DBOptions loaded;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;
  ASSERT_OK(
      LoadLatestOptions(rocksdb::ConfigOptions(), path_, &loaded, &families));
  ASSERT_OK(db_.Open({loaded, families[0].options}, path_, names));
  const std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator({}));
  entries->SeekToFirst();
  EXPECT_EQ(entries->value(), large + "+more");
}

TEST_F(Api, AListenerReadsValuesFromTheDatabaseThatItIsGiven) {
  struct Reader : rocksdb::EventListener {
    void OnFlushCompleted(rocksdb::DB* db,
                          const rocksdb::FlushJobInfo&) override {
      EXPECT_OK(db->Get({}, "key", &seen));
      done = true;
    }
    std::string seen;
    std::atomic<bool> done = false;
  };
  const auto reader = std::make_shared<Reader>();
  options_.listeners.push_back(reader);
  ASSERT_OK(Open());
  ASSERT_OK(db_->Put({}, "key", std::string(1000, 'v')));
  ASSERT_OK(db_->Flush({}));
  ASSERT_TRUE(Eventually([&] { return reader->done.load(); }));
  EXPECT_EQ(reader->seen, std::string(1000, 'v'));
  EXPECT_EQ(db_->GetDBOptions().listeners, options_.listeners);
}

TEST_F(Api, ATailingIteratorSeesNewValuesAndHoldsNoSpace) {
  ASSERT_OK(Put(0, 500));
  rocksdb::ReadOptions tailing;
  tailing.tailing = true;
  const std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator(tailing));
  entries->SeekToFirst();
  const std::string first = model_[KeyOf(0)];
  for (int round = 0; round < 3; ++round) ASSERT_OK(Put(0, 600));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(array_.Collect());
  EXPECT_LT(db_.Property("kvraid.garbage-bytes"), 100'000U);
  EXPECT_EQ(entries->value(), first);
  for (int i = 1; i < 600; ++i) {
    entries->Next();
    ASSERT_TRUE(entries->Valid() && entries->value() == model_[KeyOf(i)]) << i;
  }
}

TEST_F(Api, WideColumnsAndPlainValuesMix) {
  const std::string large(2000, 'v');
  const rocksdb::WideColumns columns = {{"", "default"}, {"name", large}};
  ASSERT_OK(db_->Put({}, "a", large));
  ASSERT_OK(db_->PutEntity({}, db_->DefaultColumnFamily(), "b", columns));
  ASSERT_OK(db_->Put({}, "c", large));
  const rocksdb::WideColumns plain = {{"", large}};
  for (int scan = 0; scan < 4; ++scan) {  // It learns to look ahead.
    const std::unique_ptr<rocksdb::Iterator> entries(db_->NewIterator({}));
    std::string keys;
    for (entries->SeekToFirst(); entries->Valid(); entries->Next()) {
      keys += entries->key().ToString();
      rocksdb::PinnableWideColumns found;
      ASSERT_OK(db_->GetEntity({}, db_->DefaultColumnFamily(), entries->key(),
                               &found));
      EXPECT_EQ(found.columns(), entries->key() == "b" ? columns : plain);
      EXPECT_EQ(entries->columns(), found.columns());
    }
    EXPECT_EQ(keys, "abc");
  }
}

TEST_F(Api, ABatchKeepsItsWalTerminationPoint) {
  options_.avoid_flush_during_shutdown = true;
  ASSERT_OK(Open());
  rocksdb::WriteBatch batch;
  ASSERT_OK(batch.Put("logged", std::string(1000, 'v')));
  batch.MarkWalTerminationPoint();
  ASSERT_OK(batch.Put("unlogged", std::string(1000, 'v')));
  ASSERT_OK(db_->Write({}, &batch));
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), {{"logged", std::string(1000, 'v')}}));
}

TEST_F(Api, ADroppedFamilyIsReadUntilItsHandleGoes) {
  ASSERT_OK(Open({"default", "dropped"}));
  rocksdb::ColumnFamilyHandle* dropped = db_.handles()[1];
  ASSERT_OK(db_->Put({}, dropped, "key", std::string(1000, 'v')));
  ASSERT_OK(db_->DropColumnFamily(dropped));
  ASSERT_OK(array_.Collect());
  std::string value;
  ASSERT_OK(db_->Get({}, dropped, "key", &value));
  EXPECT_EQ(value, std::string(1000, 'v'));
}

TEST_F(Api, AFamilyWhoseHandleIsDestroyedKeepsItsValues) {
  ASSERT_OK(Open({"default", "other"}));
  ASSERT_OK(db_->Put({}, db_.handles()[1], "key", std::string(1000, 'v')));
  delete db_.handles()[1];
  db_.handles().pop_back();
  ASSERT_OK(array_.Collect());
  ASSERT_OK(Open({"default", "other"}));
  std::string value;
  ASSERT_OK(db_->Get({}, db_.handles()[1], "key", &value));
  EXPECT_EQ(value, std::string(1000, 'v'));
}

TEST_F(Api, RefusesWhatWouldLetALocationInOrOut) {
  const std::string table = array_.host() / "table.sst";
  rocksdb::SstFileWriter writer({}, options_);
  char bytes[StoredValue::kMaxLocationSize];
  ASSERT_OK(writer.Open(table));
  ASSERT_OK(writer.Put("a", "fine"));
  ASSERT_OK(writer.Put("b", StoredValue::EncodeLocation({1, 0, 300}, bytes)));
  ASSERT_OK(writer.Finish());
  EXPECT_TRUE(FailsWith(db_->IngestExternalFile({table}, {}), "files mode"));
  EXPECT_TRUE(Holds(db_.get(), {}));

  db_.Close();
  EXPECT_TRUE(FailsWith(rocksdb::RepairDB(path_, options_), "kvraid repair"));
  EXPECT_FALSE(db_.Open(options_, path_, {"default"}, /*plain=*/true).ok());
  rocksdb::TransactionDB* transactions = nullptr;
  rocksdb::TransactionDBOptions early;
  early.write_policy = rocksdb::WRITE_PREPARED;
  EXPECT_TRUE(FailsWith(
      rocksdb::TransactionDB::Open(options_, early, path_, &transactions),
      "kvraid import --files"));
  options_.inplace_update_support = true;
  EXPECT_TRUE(FailsWith(
      Open(), "inplace_update_support needs a database in files mode"));
}

TEST_F(Api, SizesCountTheValues) {
  ASSERT_OK(Fill(db_.get(), random_, 0, 8000, 2000, 2000, &model_));
  const std::string limit = KeyOf(4000);
  const rocksdb::Range half("key", limit);
  uint64_t count = 0;
  uint64_t size = 0;
  db_->GetApproximateMemTableStats(half, &count, &size);
  EXPECT_GT(size, 2e6);
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(db_->GetApproximateSizes(&half, 1, &size));
  EXPECT_NEAR(size, 8e6, 8e5);
  EXPECT_NEAR(db_.Property("rocksdb.estimate-live-data-size"), 16e6, 1e6);
  EXPECT_NEAR(db_.Property("rocksdb.live-sst-files-size"), 16e6, 1e6);
}

TEST_F(Api, UnusualOptionsGetFilesMode) {
  rocksdb::TransactionDBOptions early;
  early.write_policy = rocksdb::WRITE_PREPARED;
  rocksdb::TransactionDB* opened = nullptr;
  ASSERT_OK(rocksdb::TransactionDB::Open(options_, early,
                                         array_ / "transactions", &opened));
  const std::unique_ptr<rocksdb::TransactionDB> transactions(opened);
  const std::unique_ptr<rocksdb::Transaction> transaction(
      transactions->BeginTransaction({}));
  ASSERT_OK(transaction->Put("key", std::string(1000, 'v')));
  ASSERT_OK(transaction->Commit());
  EXPECT_TRUE(Holds(transactions.get(), {{"key", std::string(1000, 'v')}}));
  EXPECT_TRUE(Contains(Log(array_ / "transactions"), "files mode"));

  options_.compaction_style = rocksdb::kCompactionStyleFIFO;
  ASSERT_OK(db_.Open(options_, array_ / "fifo"));
  EXPECT_TRUE(Contains(Log(array_ / "fifo"),
                       "files mode, with values in the LSM tree: FIFO"));
  EXPECT_FALSE(std::filesystem::exists(array_ / "fifo/LOG"));
}

std::shared_ptr<rocksdb::EncryptionProvider> Cipher() {
  std::shared_ptr<rocksdb::BlockCipher> cipher;
  EXPECT_OK(rocksdb::BlockCipher::CreateFromString({}, "ROT13", &cipher));
  return rocksdb::EncryptionProvider::NewCTRProvider(cipher);
}

TEST_F(Api, AnApplicationsFileSystemIsNeverBypassed) {
  // It even takes the name of the one that it wraps.
  class Wrapper : public rocksdb::FileSystemWrapper {
   public:
    Wrapper() : FileSystemWrapper(FileSystem::Default()) {}
    const char* Name() const override { return target()->Name(); }
  };
  ASSERT_OK(Put(0, 10));
  const auto composite = rocksdb::NewCompositeEnv(std::make_shared<Wrapper>());
  // These two are wrappers of the older kind, which have no file system of
  // their own.
  class Counting : public rocksdb::EnvWrapper {
   public:
    Counting() : EnvWrapper(Env::Default()) {}
    Status NewWritableFile(const std::string& path,
                           std::unique_ptr<rocksdb::WritableFile>* file,
                           const rocksdb::EnvOptions& options) override {
      KVRAID_RETURN_IF_ERROR(target()->NewWritableFile(path, file, options));
      if (path.ends_with(".sst"))
        *file = std::make_unique<File>(std::move(*file));
      return Status::OK();
    }

   private:
    struct File : rocksdb::WritableFileWrapper {
      explicit File(std::unique_ptr<WritableFile> file)
          : WritableFileWrapper(file.get()), owned(std::move(file)) {}
      std::unique_ptr<WritableFile> owned;
    };
  } counting;
  const auto encrypting = rocksdb::NewCompositeEnv(
      rocksdb::NewEncryptedFS(rocksdb::FileSystem::Default(), Cipher()));
  rocksdb::EnvWrapper over_encryption(encrypting.get());
  for (rocksdb::Env* env :
       std::initializer_list<rocksdb::Env*>{composite.get(), &counting}) {
    options_.env = env;
    EXPECT_TRUE(FailsWith(Open(), "needs a database in files mode"));
    EXPECT_TRUE(
        FailsWith(db_.OpenForReadOnly(options_, path_), "the file system"));
    ASSERT_OK(db_.Open(options_, array_ / "new"));
    EXPECT_TRUE(Contains(Log(array_ / "new"), "files mode"));
    db_.Close();
    ASSERT_OK(rocksdb::DestroyDB(array_ / "new", options_));
  }
  options_.env = &over_encryption;
  ASSERT_OK(db_.Open(options_, array_ / "secret"));
  EXPECT_TRUE(options_.env->FileExists(ChildOf(array_ / "secret", kValuesName))
                  .IsNotFound());
  db_.Close();
}

TEST_F(Api, AnEnvThatLeavesFilesAloneGetsPackedMode) {
  class Clock : public rocksdb::EnvWrapper {
   public:
    Clock() : EnvWrapper(Env::Default()) {}
    uint64_t NowMicros() override { return target()->NowMicros() + 1; }
  } own;
  options_.env = &own;
  ASSERT_OK(Open());
  Load();
  ASSERT_OK(db_.OpenForReadOnly(options_, path_));
  EXPECT_TRUE(Holds(db_.get(), model_));
  db_.Close();
}

TEST_F(Api, ValuesBypassAFileSystemIfTheOptionSaysSo) {
  const auto own = rocksdb::NewCompositeEnv(
      rocksdb::NewEncryptedFS(rocksdb::FileSystem::Default(), Cipher()));
  options_.env = own.get();
  db_.Close();
  ASSERT_OK(rocksdb::DestroyDB(path_, TestOptions()));
  ASSERT_OK(array_.array().directory().ChangeOption("values_bypass_file_system",
                                                    "yes"));
  ASSERT_OK(Open());
  Load();
  EXPECT_GT(db_.Property("kvraid.live-bytes"), 1 << 20);
  // A copy would be made through the cipher, and never open.
  std::vector<rocksdb::LiveFileStorageInfo> files;
  EXPECT_TRUE(
      FailsWith(db_->GetLiveFilesStorageInfo({}, &files), "cannot be copied"));
  std::vector<std::string> names;
  uint64_t size = 0;
  EXPECT_TRUE(FailsWith(db_->GetLiveFiles(names, &size), "cannot be copied"));
  ASSERT_OK(db_.OpenForReadOnly(options_, path_));
  EXPECT_TRUE(Holds(db_.get(), model_));
  db_.Close();
}

TEST_F(Api, TheUriNamesAnEnvToo) {
  std::shared_ptr<rocksdb::Env> env;
  ASSERT_OK(rocksdb::Env::CreateFromUri({}, "kvraid://" + array_.path(), "",
                                        &options_.env, &env));
  ASSERT_OK(db_.Open(options_, array_ / "files", {"default"}, /*plain=*/true));
  Load();
  ASSERT_OK(db_.Open(TestOptions(), array_ / "files"));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Api, TheUriGivesFilesModeAndRefusesAPackedDatabase) {
  db_.Close();
  std::shared_ptr<rocksdb::Env> env;
  ASSERT_OK(rocksdb::Env::CreateFromUri({}, "", "kvraid://" + array_.path(),
                                        &options_.env, &env));
  EXPECT_TRUE(FailsWith(db_.Open(options_, path_, {"default"}, true),
                        "is a packed database"));
  ASSERT_OK(db_.Open(options_, array_ / "files", {"default"}, /*plain=*/true));
  Load();
  ASSERT_OK(db_.Open(TestOptions(), array_ / "files"));
  EXPECT_TRUE(Holds(db_.get(), model_));
  rocksdb::Env* unused = rocksdb::Env::Default();
  std::shared_ptr<rocksdb::Env> none;
  EXPECT_TRUE(FailsWith(
      rocksdb::Env::CreateFromUri({}, "", "kvraid:///no/such", &unused, &none),
      "is not a KVRAID array"));
}

class MemoryMapping : public Api {
 protected:
  MemoryMapping()
      : Api({.settings =
                 "mapping = memory\nfile_cache = 0\ninline_limit = 0"}) {}
};

TEST_F(MemoryMapping, GetsSkipTheTreeAndAKeyCostsUnder64Bytes) {
  constexpr int kKeys = 50'000;
  ASSERT_OK(Fill(db_.get(), random_, 0, kKeys, 10, 10, &model_));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Open());
  EXPECT_EQ(db_.Property("kvraid.index-keys"), uint64_t{kKeys});
  EXPECT_LE(db_.Property("kvraid.index-bytes"), kKeys * (64 + KeyOf(0).size()));
  ASSERT_OK(array_.array().committer().Settle());
  const uint64_t before = DeviceReads();
  for (int i = 0; i < kKeys; i += 50)
    ASSERT_EQ(db_.Get(KeyOf(i)), model_[KeyOf(i)]);
  EXPECT_EQ(DeviceReads() - before, uint64_t{kKeys / 50});
}

}  // namespace
}  // namespace kvraid::testing
