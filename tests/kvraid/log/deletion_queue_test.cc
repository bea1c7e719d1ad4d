// These tests hold the deletion queue to its rule: a group is given out only
// when its release is durable, and no earlier reader is left.

#include "kvraid/log/deletion_queue.h"

#include <map>
#include <set>

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

using Ids = std::set<GroupId>;

std::vector<Group> GroupsWith(const Ids& ids) {
  std::vector<Group> groups;
  for (const GroupId id : ids) groups.push_back({{.id = id}});
  return groups;
}

// Takes all that it will give, `most` at a time.
Ids Drain(DeletionQueue& queue, size_t most = 100) {
  Ids ids;
  for (std::vector<Group> taken; !(taken = queue.Take(most)).empty();) {
    EXPECT_LE(taken.size(), most);
    for (const Group& group : taken)
      EXPECT_TRUE(ids.insert(group.key.id).second) << "given out twice";
  }
  return ids;
}

TEST(DeletionQueue, GivesNothingOutBeforeItsReleaseIsDurable) {
  DeletionQueue queue;
  queue.Add(100, GroupsWith({1, 2}));
  queue.Add(200, GroupsWith({3}));
  EXPECT_FALSE(queue.MarkDurable(99));
  EXPECT_FALSE(queue.has_durable());
  EXPECT_EQ(Drain(queue), Ids{});

  EXPECT_TRUE(queue.MarkDurable(100));
  EXPECT_FALSE(queue.MarkDurable(199));
  EXPECT_EQ(Drain(queue), (Ids{1, 2}));
  EXPECT_TRUE(queue.awaits_commit());

  EXPECT_TRUE(queue.MarkDurable(200));
  EXPECT_FALSE(queue.awaits_commit());
  EXPECT_EQ(Drain(queue), Ids{3});
  EXPECT_EQ(queue.durable_groups(), 3U);
}

TEST(DeletionQueue, AReaderHoldsBackEveryLaterReleaseAndNoEarlierOne) {
  DeletionQueue queue;
  queue.Add(1, GroupsWith({1}));
  GroupPin slow = queue.PinForReading();
  queue.Add(2, GroupsWith({2}));
  queue.Add(3, GroupsWith({3}));
  const GroupPin late = queue.PinForReading();
  queue.Add(4, GroupsWith({4}));
  queue.MarkDurable(4);
  EXPECT_EQ(Drain(queue), Ids{1});
  slow.reset();
  EXPECT_EQ(Drain(queue), (Ids{2, 3}));
}

TEST(DeletionQueue, AReaderMayOutlastVeryManyReleases) {
  constexpr Lsn kReleases = 200'000;  // Too many to be let go by recursion.
  DeletionQueue queue;
  GroupPin pin = queue.PinForReading();
  for (Lsn lsn = 1; lsn <= kReleases; ++lsn) queue.Add(lsn, {Group()});
  queue.MarkDurable(kReleases);
  EXPECT_TRUE(queue.Take(1).empty());
  pin.reset();
  Lsn taken = 0;
  while (!queue.Take(1).empty()) ++taken;
  EXPECT_EQ(taken, kReleases);
}

TEST(DeletionQueue, GivesOutJustWhatItsRuleAllowsInAnyOrderOfEvents) {
  Random random(TestSeed());
  DeletionQueue queue;
  std::map<Lsn, Ids> waiting;
  std::map<Lsn, GroupPin> readers;  // By when each began.
  Lsn durable = 0;
  GroupId next_id = 1;
  for (Lsn now = 1; now <= 20'000; ++now) {
    const uint64_t event = random.Below(7);
    if (event < 2) {
      for (uint64_t i = random.Between(1, 5); i > 0; --i)
        waiting[now].insert(next_id++);
      queue.Add(now, GroupsWith(waiting[now]));
    } else if (event == 2) {
      readers[now] = queue.PinForReading();
    } else if (event < 5 && !readers.empty()) {
      readers.erase(std::next(readers.begin(), random.Below(readers.size())));
    } else if (event == 5) {
      queue.MarkDurable(durable = random.Between(durable, now));
    } else {
      const Lsn last =
          readers.empty() ? durable : std::min(durable, readers.begin()->first);
      Ids allowed;
      while (!waiting.empty() && waiting.begin()->first <= last)
        allowed.merge(waiting.extract(waiting.begin()).mapped());
      ASSERT_EQ(Drain(queue, random.Between(1, 4)), allowed) << "at " << now;
    }
  }
}

}  // namespace
}  // namespace kvraid::testing
