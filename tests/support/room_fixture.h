// A small array that a test fills up.

#ifndef KVRAID_TESTS_SUPPORT_ROOM_FIXTURE_H_
#define KVRAID_TESTS_SUPPORT_ROOM_FIXTURE_H_

#include <rocksdb/sst_file_writer.h>

#include "tests/support/gc_fixture.h"

namespace kvraid::testing {

class Room : public SmallArray {
 protected:
  void TearDown() override { db_.Close(); }

  // Puts that many values into a table on the host, and gives its path.
  std::string MakeTable(int count) {
    std::string path = array_.host() / "table.sst";
    rocksdb::SstFileWriter table({}, options_);
    EXPECT_OK(table.Open(path));
    for (int i = 0; i < count; ++i)
      EXPECT_OK(table.Put("table" + KeyOf(i), random_.Bytes(kValueSize)));
    EXPECT_OK(table.Finish());
    return path;
  }
  void CutPower() {
    array_.power().FailAfter(0);
    db_.Close();
    array_.Close();
    array_.power().Restore();
    array_.LoseCaches(random_);
    ASSERT_OK(array_.Open());
  }
  void ExpectDeletesToMakeRoom() {
    int deleted = 0;
    for (auto entry = model_.begin(); entry != model_.end(); ++deleted) {
      ASSERT_OK(db_->Delete({}, entry->first));
      if ((entry = model_.erase(entry)) != model_.end()) ++entry;
    }
    // In files mode only a compaction makes garbage of what is deleted.
    if (options_.unordered_write) {
      ASSERT_OK(db_->CompactRange({}, nullptr, nullptr));
    }
    for (int i = 0; i < deleted / 2; ++i) ASSERT_OK(PutOne(i));
    EXPECT_TRUE(Holds(db_.get(), model_));
  }
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_ROOM_FIXTURE_H_
