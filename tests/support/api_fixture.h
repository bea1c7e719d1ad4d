// An open database on a test array, beside a model of what it holds.

#ifndef KVRAID_TESTS_SUPPORT_API_FIXTURE_H_
#define KVRAID_TESTS_SUPPORT_API_FIXTURE_H_

#include "tests/support/callbacks.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {

class Api : public ::testing::Test {
 protected:
  explicit Api(const ArraySetup& setup = {}) : array_(setup) {}
  void SetUp() override { ASSERT_OK(Open()); }

  Status Open(const std::vector<std::string>& families = {"default"}) {
    return db_.Open(options_, path_, families);
  }
  Status Put(int first, int count) {
    return Fill(db_.get(), random_, first, count, 0, 4000, &model_);
  }
  // Values of every size.
  void Load() {
    ASSERT_OK(Put(0, 1500));
    ASSERT_OK(Fill(db_.get(), random_, 5000, 3, 20'000, 2'500'000, &model_));
  }
  std::string Log(const std::string& database) {
    std::string log;
    EXPECT_OK(
        ReadFileToString(rocksdb::Env::Default(), database + "/LOG", &log));
    return log;
  }
  uint64_t DeviceReads() { return db_.Property("kvraid.device-reads"); }

  Random random_{TestSeed()};
  TestArray array_;
  const std::string path_ = array_ / "db";
  const EndingFilter filter_;
  rocksdb::Options options_ = TestOptions();
  Database db_;
  Contents model_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_API_FIXTURE_H_
