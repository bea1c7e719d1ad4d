// The same random operations on plain RocksDB and on KVRAID, with the collector
// always at work. Every answer is compared.

#include <rocksdb/filter_policy.h>
#include <rocksdb/slice_transform.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/write_batch_with_index.h>

#include <array>
#include <sstream>

#include "devices/base/crc32c.h"
#include "mapping/stored_value.h"
#include "tests/support/callbacks.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

using rocksdb::ColumnFamilyHandle;
using rocksdb::PinnableSlice;
using rocksdb::ReadOptions;

constexpr int kKeys = 300;
constexpr int kFamilies = 2;

// Performs the steps that a seed determines, and tells what each answered.
class Player {
 public:
  Player(uint64_t seed, rocksdb::Options options, std::string path,
         std::string scratch, bool plain)
      : random_(seed),
        options_(std::move(options)),
        path_(std::move(path)),
        scratch_(std::move(scratch)),
        plain_(plain) {}
  ~Player() { Close(); }

  Database& db() { return db_; }

  Status Open() {
    return db_.Open(options_, path_, {"default", "other"}, plain_);
  }

  void Close() {
    cursor_.reset();
    for (const rocksdb::Snapshot* snapshot : std::exchange(snapshots_, {})) {
      db_->ReleaseSnapshot(snapshot);
    }
    db_.Close();
  }

  std::string Step() {
    said_.str("");
    const uint64_t choice = random_.Below(1000);
    if (choice < 450) {
      WriteOne();
    } else if (choice < 520) {
      WriteBatch();
    } else if (choice < 700) {
      GetOne();
    } else if (choice < 760) {
      GetMany();
    } else if (choice < 830) {
      Scan();
    } else if (choice < 940) {
      MoveCursor();
    } else if (choice < 960) {
      ReadThroughBatch();
    } else if (choice < 985) {
      TurnOverViews();
    } else {
      Maintain();
    }
    return said_.str();
  }

 private:
  ColumnFamilyHandle* Family() {
    return db_.handles()[random_.Below(kFamilies)];
  }
  std::string Key() { return KeyOf(random_.Below(kKeys)); }

  std::string Value() {
    const uint64_t kind = random_.Below(200);
    const size_t size = kind == 0    ? random_.Between(60'000, 1'200'000)
                        : kind < 12  ? random_.Between(6'000, 70'000)
                        : kind < 140 ? random_.Between(150, 5'000)
                                     : random_.Below(200);
    std::string value =
        random_.OneIn(3) ? std::string(size, 'c') : random_.Bytes(size);
    if (random_.OneIn(25)) {  // It looks like a location.
      char bytes[StoredValue::kMaxLocationSize];
      value = StoredValue::EncodeLocation({random_.Below(50), 0, 300}, bytes);
    }
    return value;
  }

  ReadOptions Reading() {
    ReadOptions options;
    options.total_order_seek = true;
    options.fill_cache = !random_.OneIn(4);
    if (!snapshots_.empty() && random_.OneIn(3)) {
      options.snapshot = snapshots_[random_.Below(snapshots_.size())];
    }
    return options;
  }

  rocksdb::WriteOptions Writing() {
    rocksdb::WriteOptions options;
    options.sync = random_.OneIn(50) && !plain_;
    return options;
  }

  void Say(const Status& status, const Slice& value = {}) {
    said_ << " " << status.ToString();
    if (status.ok())
      said_ << ":" << value.size() << "/" << Crc32c(value.ToStringView());
  }

  void Say(const rocksdb::Iterator& entries, bool with_value) {
    said_ << " " << (entries.Valid() ? entries.key().ToString() : "end");
    if (entries.Valid() && with_value) {
      const Slice key =
          entries.key();  // It must outlast the call that follows.
      const Slice value = entries.value();
      Say(entries.status(), value);
      said_ << key.ToString();
    } else {
      Say(entries.status());
    }
  }

  void WriteOne() {
    ColumnFamilyHandle* family = Family();
    const int number = random_.Below(kKeys);
    const std::string key = KeyOf(number);
    const std::string value = Value();
    const rocksdb::WriteOptions options = Writing();
    const uint64_t kind = random_.Below(100);
    said_ << "write " << kind << " " << key;
    if (kind < 72) {
      Say(db_->Put(options, family, key, value));
    } else if (kind < 84) {
      Say(db_->Merge(options, family, key, value.substr(0, 400)));
    } else if (kind < 95) {
      Say(db_->Delete(options, family, key));
    } else if (kind < 97) {
      Say(db_->DeleteRange(options, family, key,
                           KeyOf(number + random_.Between(1, 9))));
    } else {  // A key that is put once, as SingleDelete requires.
      const std::string once = key + "/" + std::to_string(random_.Next());
      Say(db_->Put(options, family, once, value));
      Say(db_->SingleDelete(options, family, once));
    }
  }

  void AddEdits(rocksdb::WriteBatchBase* batch, bool any_kind) {
    for (uint64_t count = random_.Between(1, 12); count > 0; --count) {
      ColumnFamilyHandle* family = Family();
      const int number = random_.Below(kKeys);
      const std::string value = Value();
      const uint64_t kind = random_.Below(20);
      if (kind < 14) {
        Say(batch->Put(family, KeyOf(number), value));
      } else if (kind < 16) {
        Say(batch->Delete(family, KeyOf(number)));
      } else if (kind < 18) {
        Say(batch->Merge(family, KeyOf(number), value.substr(0, 300)));
      } else if (kind < 19 && any_kind) {
        Say(batch->DeleteRange(family, KeyOf(number), KeyOf(number + 3)));
      } else {
        Say(batch->PutLogData(value));
      }
    }
  }

  void WriteBatch() {
    said_ << "batch";
    rocksdb::WriteBatch batch;
    AddEdits(&batch, /*any_kind=*/true);
    Say(db_->Write(Writing(), &batch));
  }

  void ReadThroughBatch() {
    said_ << "indexed batch";
    rocksdb::WriteBatchWithIndex batch(rocksdb::BytewiseComparator(), 0, true);
    AddEdits(&batch, /*any_kind=*/false);
    std::array<std::string, 20> keys;
    std::array<Slice, 20> slices;
    std::array<PinnableSlice, 20> values;
    std::array<Status, 20> statuses;
    for (size_t i = 0; i < keys.size(); ++i) slices[i] = keys[i] = Key();
    ColumnFamilyHandle* family = Family();
    batch.MultiGetFromBatchAndDB(db_.get(), Reading(), family, keys.size(),
                                 slices.data(), values.data(), statuses.data(),
                                 false);
    for (size_t i = 0; i < keys.size(); ++i) Say(statuses[i], values[i]);
    Say(db_->Write(Writing(), batch.GetWriteBatch()));
  }

  void GetOne() {
    const ReadOptions options = Reading();
    ColumnFamilyHandle* family = Family();
    const std::string key = Key();
    const uint64_t form = random_.Below(5);
    said_ << "get " << form << " " << key;
    std::string value;
    std::string timestamp;
    PinnableSlice pinned;
    if (form == 0) {
      const Status status = db_->Get(options, family, key, &pinned);
      return Say(status, pinned);
    }
    const Status status =
        form == 1 ? db_->Get(options, family, key, &value, &timestamp)
                  : db_->Get(options, family, key, &value);
    Say(status, value);
    if (form == 2 && status.ok()) {
      std::string cached;
      bool found = false;
      said_ << db_->KeyMayExist(options, family, key, &cached, &found);
      EXPECT_TRUE(plain_ || !found || cached == value);
    } else if (form == 3) {
      // How many there are depends on compactions, but not what they add up to.
      std::vector<PinnableSlice> operands(200);
      rocksdb::GetMergeOperandsOptions limits{200};
      int count = 0;
      const Status listed = db_->GetMergeOperands(
          options, family, key, operands.data(), &limits, &count);
      std::string joined;
      for (int i = 0; listed.ok() && i < count; ++i)
        joined += operands[i].ToString();
      Say(listed, joined);
    }
  }

  void GetMany() {
    const ReadOptions options = Reading();
    const size_t count = random_.Between(1, 40);
    const uint64_t form = random_.Below(4);
    said_ << "multiget " << form;
    std::vector<std::string> keys(count);
    std::vector<ColumnFamilyHandle*> families(count);
    for (size_t i = 0; i < count; ++i) {
      keys[i] = Key();
      families[i] = Family();
    }
    const std::vector<Slice> slices(keys.begin(), keys.end());
    std::vector<std::string> strings;
    std::vector<std::string> timestamps(count);
    std::vector<PinnableSlice> values(count);
    std::vector<Status> statuses(count);
    if (form == 0) {
      statuses = db_->MultiGet(options, families, slices, &strings);
    } else if (form == 1) {
      db_->MultiGet(options, families[0], count, slices.data(), values.data(),
                    statuses.data());
    } else if (form == 2) {
      db_->MultiGet(options, count, families.data(), slices.data(),
                    values.data(), statuses.data());
    } else {
      // RocksDB itself crashes if asked for timestamps that a family lacks.
      db_->MultiGet(options, families[0], count, slices.data(), values.data(),
                    plain_ ? nullptr : timestamps.data(), statuses.data());
    }
    for (size_t i = 0; i < count; ++i) {
      Say(statuses[i], form == 0 ? Slice(strings[i]) : values[i]);
    }
  }

  void Wander(rocksdb::Iterator& entries, uint64_t steps, bool turns) {
    bool forward = !turns || random_.OneIn(2);
    const bool keys_only = random_.OneIn(6);
    for (; steps > 0; --steps) {
      const uint64_t move = random_.Below(40);
      const std::string target = Key();
      if (!entries.Valid() || move == 0) {
        if (!turns || move % 4 == 0) {
          entries.Seek(target);
        } else if (move % 4 == 1) {
          entries.SeekForPrev(target);
        } else {
          move % 4 == 2 ? entries.SeekToFirst() : entries.SeekToLast();
        }
      } else {
        if (move < 4 && turns) forward = !forward;
        forward ? entries.Next() : entries.Prev();
      }
      Say(entries, !keys_only && move % 7 != 0);
    }
  }

  void Scan() {
    ReadOptions options = Reading();
    const int low = random_.Below(kKeys);
    const std::string bounds[] = {KeyOf(low),
                                  KeyOf(low + random_.Between(1, 80))};
    const Slice slices[] = {bounds[0], bounds[1]};
    const uint64_t kind = random_.Below(6);
    said_ << "scan " << kind;
    if (kind == 0) {
      options.iterate_lower_bound = &slices[0];
      options.iterate_upper_bound = &slices[1];
    } else if (kind == 1) {
      options.total_order_seek = false;
      options.prefix_same_as_start = true;
    }
    options.pin_data = kind == 2;
    std::vector<rocksdb::Iterator*> made;
    Say(db_->NewIterators(options, db_.handles(), &made));
    for (rocksdb::Iterator* entries : made) {
      Wander(*std::unique_ptr<rocksdb::Iterator>(entries),
             random_.Between(1, 50), kind != 1);
    }
  }

  // An iterator that lives through writes and collections.
  void MoveCursor() {
    said_ << "cursor";
    if (!cursor_) {
      const ReadOptions options = Reading();
      cursor_on_snapshot_ = options.snapshot != nullptr;
      cursor_.reset(db_->NewIterator(options, Family()));
    }
    Wander(*cursor_, random_.Between(1, 6), /*turns=*/true);
  }

  void TurnOverViews() {
    said_ << "views";
    const uint64_t kind = random_.Below(8);
    if (kind < 2) {
      cursor_.reset();
    } else if (kind < 4 && cursor_ && !cursor_on_snapshot_) {
      Say(cursor_->Refresh());
      cursor_->Seek(Key());
    } else if (snapshots_.empty() || (kind == 4 && snapshots_.size() < 2)) {
      snapshots_.push_back(db_->GetSnapshot());
    } else {
      if (cursor_on_snapshot_) cursor_.reset();  // RocksDB would still read it.
      db_->ReleaseSnapshot(snapshots_.front());
      snapshots_.erase(snapshots_.begin());
    }
  }

  void Maintain() {
    const uint64_t kind = random_.Below(10);
    ColumnFamilyHandle* family = Family();
    said_ << "maintain " << kind;
    if (kind < 5) return Say(db_->Flush({}, family));
    if (kind < 8) return Say(db_->CompactRange({}, family, nullptr, nullptr));
    rocksdb::SstFileWriter writer({}, options_);
    Say(writer.Open(scratch_));
    for (int number = random_.Below(kKeys), left = 8; left > 0;
         --left, number += 2) {
      const std::string value = random_.Bytes(random_.Below(3000));
      Say(left % 4 == 0   ? writer.Delete(KeyOf(number))
          : left % 4 == 1 ? writer.Merge(KeyOf(number), value)
                          : writer.Put(KeyOf(number), value));
    }
    Say(writer.Finish());
    Say(db_->IngestExternalFile(family, {scratch_}, {}));
  }

  Random random_;
  const rocksdb::Options options_;
  const std::string path_;
  const std::string scratch_;
  const bool plain_;
  Database db_;
  std::vector<const rocksdb::Snapshot*> snapshots_;
  std::unique_ptr<rocksdb::Iterator> cursor_;
  bool cursor_on_snapshot_ = false;
  std::ostringstream said_;
};

class Differential : public ::testing::TestWithParam<ArraySetup> {};

TEST_P(Differential, AnswersAsRocksDbDoes) {
  const uint64_t seed = TestSeed();
  const uint64_t steps = NumberFromEnvironment("KVRAID_TEST_STEPS", 4000);
  ArraySetup setup = GetParam();
  setup.settings += "\ngc_threshold = 0\ncommit_interval = 20";
  TestArray array(setup);

  rocksdb::Options options = TestOptions();
  options.merge_operator = std::make_shared<Append>();
  options.prefix_extractor.reset(rocksdb::NewFixedPrefixTransform(10));
  options.write_buffer_size = 256 << 10;
  options.compression = rocksdb::kSnappyCompression;
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(1 << 20, 1);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  const std::unique_ptr<rocksdb::Env> memory(
      rocksdb::NewMemEnv(rocksdb::Env::Default()));
  rocksdb::Options in_memory = options;
  in_memory.env = memory.get();

  Player plain(seed, in_memory, "/plain", "/plain.sst", /*plain=*/true);
  Player packed(seed, options, array / "db", array.host() / "table.sst",
                /*plain=*/false);
  uint64_t moved = 0;
  for (int session = 0; session < 4; ++session) {
    if (session == 1 && setup.name.starts_with("Degraded"))
      array.SetMissing({1, 4});
    ASSERT_OK(array.Open());
    ASSERT_OK(plain.Open());
    ASSERT_OK(packed.Open());
    for (uint64_t step = 0; step < steps / 4; ++step) {
      ASSERT_EQ(plain.Step(), packed.Step())
          << "session " << session << ", step " << step;
      if (step % 100 == 0) {
        ASSERT_OK(array.Collect());
      }
    }
    EXPECT_OK(packed.db()->VerifyChecksum());
    moved += packed.db().Property("kvraid.gc-moved-bytes");
    plain.Close();
    packed.Close();
  }
  EXPECT_GT(moved, 0U);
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
