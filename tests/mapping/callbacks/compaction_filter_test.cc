// A compaction filter frees space about as soon as it would in plain RocksDB.

#include <thread>

#include "tests/support/room_fixture.h"

namespace kvraid::testing {
namespace {

// Time, for this filter, is the number of the latest put.
class Expiry : public rocksdb::CompactionFilter {
 public:
  explicit Expiry(int life) : life_(life) {}
  const char* Name() const override { return "test.Expiry"; }
  bool Filter(int, const Slice&, const Slice& value, std::string*,
              bool*) const override {
    return std::stoi(value.ToString()) + life_ < now;
  }

  // Puts `count` more values, under keys in no order.
  Status Put(rocksdb::DB* db, int count) {
    for (; count > 0; --count) {
      KVRAID_RETURN_IF_ERROR(
          db->Put({}, KeyOf(random_.Below(99'999'999)),
                  std::to_string(++now) + " " + random_.Bytes(6000)));
    }
    return Status::OK();
  }

  std::atomic<int> now = 0;

 private:
  const int life_;
  Random random_{TestSeed()};
};

TEST_F(Room, IsMadeByAFilterBeforeAnyWriteIsRefused) {
  Expiry expiry(ValuesFor(60));
  options_.compaction_filter = &expiry;
  ASSERT_OK(Open());
  EXPECT_OK(expiry.Put(db_.get(), ValuesFor(300)));
  db_.Close();
}

TEST_F(Room, IsNotMadeByAFilterWithCompactionOff) {
  Expiry expiry(ValuesFor(10));
  options_.compaction_filter = &expiry;
  options_.disable_auto_compactions = true;
  ASSERT_OK(Open());
  EXPECT_TRUE(expiry.Put(db_.get(), ValuesFor(100)).IsNoSpace());
  EXPECT_OK(db_->CompactRange({}, nullptr, nullptr));
  EXPECT_OK(expiry.Put(db_.get(), ValuesFor(50)));
  db_.Close();
}

TEST_F(Gc, AFilterKeepsPaceWithPlainRocksDb) {
  options_.write_buffer_size = kMiB;
  options_.max_bytes_for_level_base = 4 * kMiB;
  options_.target_file_size_base = kMiB;
  // The most keys that it holds, after each of some megabytes.
  const auto most_keys = [this](const std::string& path, bool plain) {
    Expiry expiry(500);
    options_.compaction_filter = &expiry;
    Database db;
    EXPECT_OK(db.Open(options_, path, {"default"}, plain));
    int most = 0;
    for (int round = 0; round < 60; ++round) {
      EXPECT_OK(expiry.Put(db.get(), 170));
      EXPECT_TRUE(Eventually([&] {
        return db.Property("rocksdb.num-immutable-mem-table") +
                   db.Property("rocksdb.compaction-pending") +
                   db.Property("rocksdb.num-running-compactions") ==
               0;
      }));
      const std::unique_ptr<rocksdb::Iterator> entries(db->NewIterator({}));
      int keys = 0;
      for (entries->SeekToFirst(); entries->Valid(); entries->Next()) ++keys;
      most = std::max(most, keys);
    }
    return most;
  };
  const int plain = most_keys(array_.host() / "plain", /*plain=*/true);
  EXPECT_LT(plain, 60 * 170 / 3);
  EXPECT_LT(most_keys(array_ / "packed", /*plain=*/false), plain * 3 / 2);
}

}  // namespace
}  // namespace kvraid::testing
