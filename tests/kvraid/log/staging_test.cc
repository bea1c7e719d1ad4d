#include "kvraid/log/staging.h"

#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

TEST(Staging, ReplaysAcrossARewindAndNoFurther) {
  constexpr uint64_t kSize = 1 << 20;
  constexpr Staging::Owner kOwner{7, 3};
  const TempDirectory host;
  std::unique_ptr<Staging> staging;
  ASSERT_OK(Staging::Create(host / "staging", kOwner, kSize, 0, &staging));
  Lsn head = 0;
  const auto write = [&](std::string_view op) {
    head += Staging::kFrameOverhead + staging->Write(head, {op}).size();
  };
  const auto replayed_from = [&](Lsn from) {
    Staging::Cursor cursor{from};
    std::string ops;
    EXPECT_OK(Staging::Replay(host / "staging", kOwner, &cursor,
                              [&](std::string_view op) {
                                ops += op;
                                return Status::OK();
                              }));
    EXPECT_EQ(cursor.lsn, head);
    return ops;
  };
  write("a");
  const Lsn committed = head;
  write("b");
  head = staging->Rewind(head);
  EXPECT_EQ(replayed_from(committed), "b");
  write("c");
  EXPECT_EQ(replayed_from(committed), "bc");
  // The head is now on the frame that ended the lap before.
  write("d");
  EXPECT_EQ(replayed_from(kSize), "cd");
}

TEST(Staging, IsLeftUntouchedBeyondItsStartByASlowWriter) {
  TestArray array;
  Database db;
  ASSERT_OK(db.Open(TestOptions(), array / "db"));
  Random random(TestSeed());
  Contents model;
  for (int round = 0; round < 60; ++round) {
    ASSERT_OK(Fill(db.get(), random, 50 * round, 50, 2000, 2000, &model));
    ASSERT_OK(db->SyncWAL());
  }
  const std::string bytes = ReadFile(array / "kvraid.staging");
  ASSERT_GT(bytes.size(), 6U << 20);
  EXPECT_LT(bytes.find_last_not_of('\0'), 1U << 20);
  EXPECT_TRUE(Holds(db.get(), model));
}

}  // namespace
}  // namespace kvraid::testing
