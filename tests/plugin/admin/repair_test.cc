// Rebuilding a damaged mapping from the values.

#include "plugin/admin/repair.h"

#include <algorithm>

#include "tests/support/api_fixture.h"

namespace kvraid::testing {
namespace {

class Repair : public Api {
 protected:
  void Destroy(const std::function<bool(const std::string&)>& doomed) {
    db_.Close();
    std::vector<std::string> names;
    ASSERT_OK(rocksdb::Env::Default()->GetChildren(path_, &names));
    for (const std::string& name : names) {
      if (doomed(name)) {
        ASSERT_OK(rocksdb::Env::Default()->DeleteFile(path_ + "/" + name));
      }
    }
  }

  MappingRepairReport report_;
};

TEST_F(Repair, RebuildsADestroyedMappingWithTheNewestVersions) {
  ASSERT_OK(Open({"default", "other"}));
  for (int round = 0; round < 3; ++round) {
    for (int i = 0; i < 400; ++i) {
      ASSERT_OK(
          Fill(db_.get(), random_, random_.Below(500), 1, 200, 12000, &model_));
    }
    ASSERT_OK(Fill(db_.get(), random_, 900, 2, 100'000, 2'000'000, &model_));
    if (round == 1) {
      ASSERT_OK(array_.Collect());
    }
  }
  ASSERT_OK(db_->Put({}, db_.handles()[1], "key", std::string(1000, 'v')));
  Destroy([](const std::string& name) { return !name.starts_with("OPTIONS"); });
  EXPECT_TRUE(FailsWith(Open(), "kvraid repair"));

  ASSERT_OK(RepairMapping(path_, /*force=*/false, IgnoreProgress, &report_));
  ASSERT_OK(Open({"default", "other"}));
  ASSERT_OK(array_.Collect());
  EXPECT_TRUE(Holds(db_.get(), model_));
  std::string value;
  EXPECT_OK(db_->Get({}, db_.handles()[1], "key", &value));
  EXPECT_EQ(value, std::string(1000, 'v'));
}

TEST_F(Repair, SalvagesTheTablesThatRemainAndResumesIfCutShort) {
  Load();
  ASSERT_OK(db_->Delete({}, KeyOf(7)));
  model_.erase(KeyOf(7));
  ASSERT_OK(db_->Flush({}));
  ASSERT_OK(Fill(db_.get(), random_, 2000, 300, 200, 4000, &model_));
  db_.Close();
  ASSERT_OK(RepairMapping(path_, /*force=*/false, IgnoreProgress, &report_));
  EXPECT_TRUE(std::exchange(report_, {}).was_sound);

  Destroy([](const std::string& name) {
    return name.starts_with("MANIFEST") || name.ends_with(".log");
  });
  EXPECT_FALSE(RepairMapping(
                   path_, false,
                   [&](uint64_t, uint64_t) { return report_.restored == 0; },
                   &report_)
                   .ok());
  EXPECT_TRUE(FailsWith(Open(), "cut short"));
  ASSERT_OK(RepairMapping(path_, /*force=*/false, IgnoreProgress, &report_));
  ASSERT_OK(Open());
  EXPECT_TRUE(Holds(db_.get(), model_));
}

}  // namespace
}  // namespace kvraid::testing
