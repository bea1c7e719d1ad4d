#ifndef KVRAID_TESTS_SUPPORT_GC_FIXTURE_H_
#define KVRAID_TESTS_SUPPORT_GC_FIXTURE_H_

#include <rocksdb/comparator.h>

#include "tests/support/callbacks.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {

inline constexpr uint64_t kMiB = 1 << 20;

class Gc : public ::testing::Test {
 protected:
  explicit Gc(const ArraySetup& setup = {}) : array_(setup) {}
  void SetUp() override { ASSERT_OK(Open()); }

  Status Open() { return db_.Open(options_, array_ / "db"); }
  Status Reopen() {
    db_.Close();
    KVRAID_RETURN_IF_ERROR(array_.Open());
    return Open();
  }
  // Leaves the empty key with an operand, and the database with no merge
  // operator. No iterator can get past that key.
  Status OpenWithUnmergeableKey() {
    options_.merge_operator = std::make_shared<Append>();
    KVRAID_RETURN_IF_ERROR(Open());
    KVRAID_RETURN_IF_ERROR(db_->Put({}, "", random_.Bytes(1000)));
    KVRAID_RETURN_IF_ERROR(db_->Flush({}));
    KVRAID_RETURN_IF_ERROR(db_->Merge({}, "", "operand"));
    KVRAID_RETURN_IF_ERROR(db_->Flush({}));
    options_.merge_operator = nullptr;
    return Reopen();
  }
  // Adds a second column family, with those options.
  Status OpenWithOther(const rocksdb::ColumnFamilyOptions& other) {
    options_.create_missing_column_families = true;
    return db_.Open(options_, array_ / "db",
                    {{"default", options_}, {"other", other}},
                    /*read_only=*/false);
  }
  rocksdb::ColumnFamilyHandle* other() { return db_.handles().at(1); }

  // About 2 KB each.
  Status Put(int first, int count) {
    return Fill(db_.get(), random_, first, count, 200, 4000, &model_);
  }
  Status Erase(int number) {
    model_.erase(KeyOf(number));
    return db_->Delete({}, KeyOf(number));
  }
  // Leaves each of their groups two thirds garbage.
  Status ThinOut(int count) {
    for (int i = 0; i < count; ++i) {
      if (i % 3 != 0) KVRAID_RETURN_IF_ERROR(Erase(i));
    }
    return Status::OK();
  }
  Status TakeCheckpoint(const std::string& path) {
    return CheckpointTo(db_.get(), path, /*flush=*/true);
  }

  SpaceReport Space() { return array_.array().Report().space; }
  uint64_t RecordBytes() { return Space().live + Space().garbage; }
  uint64_t MovedBytes() {
    return array_.mount()->collector().counters().moved_bytes;
  }
  static uint64_t BytesIn(const Contents& contents) {
    uint64_t bytes = 0;
    for (const auto& [key, value] : contents)
      bytes += key.size() + value.size();
    return bytes;
  }

  Random random_{TestSeed()};
  TestArray array_;
  rocksdb::Options options_ = TestOptions();
  Database db_;
  Contents model_;
};

class SmallArray : public Gc {
 protected:
  static constexpr uint64_t kValueSize = 6000;  // On average.

  SmallArray() : Gc({.drive_size = 36 * kMiB}) {}

  // How many values take that much of the array.
  int ValuesFor(int percent) {
    return static_cast<int>(array_.array().DataCapacity() / 100 * percent /
                            kValueSize);
  }
  Status PutOne(int number, const rocksdb::WriteOptions& options = {}) {
    std::string value = random_.Bytes(random_.Between(4000, 8000));
    KVRAID_RETURN_IF_ERROR(db_->Put(options, KeyOf(number), value));
    model_[KeyOf(number)] = std::move(value);
    return Status::OK();
  }
  // Writes that much of the array's capacity, over the keys that Age() put.
  Status Overwrite(int percent, const rocksdb::WriteOptions& options = {}) {
    for (int left = ValuesFor(percent), keys = ValuesFor(40); left > 0; --left)
      KVRAID_RETURN_IF_ERROR(PutOne(random_.Below(keys), options));
    return Status::OK();
  }
  // Leaves it 40% live, with garbage in the rest.
  Status Age() {
    for (int i = ValuesFor(40) - 1; i >= 0; --i)
      KVRAID_RETURN_IF_ERROR(PutOne(i));
    return Overwrite(70);
  }
  // Adds keys until a put fails, and returns why.
  Status FillUp(const rocksdb::WriteOptions& options = {}) {
    for (;; ++next_new_key_)
      KVRAID_RETURN_IF_ERROR(PutOne(next_new_key_, options));
  }

 private:
  int next_new_key_ = 1'000'000;
};

// Orders keys by their bytes, or with a `sign` of -1 in reverse.
class Directed : public rocksdb::Comparator {
 public:
  explicit Directed(int sign) : sign_(sign) {}
  const char* Name() const override { return "test.Directed"; }
  int Compare(const Slice& one, const Slice& other) const override {
    return sign_ * one.compare(other);
  }
  void FindShortestSeparator(std::string* /*start*/,
                             const Slice& /*limit*/) const override {}
  void FindShortSuccessor(std::string* /*key*/) const override {}

 private:
  const int sign_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_GC_FIXTURE_H_
