#include "mapping/tree/entry_tree.h"

#include <deque>
#include <map>
#include <thread>

#include "devices/base/coding.h"
#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

// A user's key, and minus a sequence number: so it sorts as the tree does.
using Key = std::pair<std::string, int64_t>;

class Entries : public ::testing::Test {
 protected:
  const char* EntryOf(const Key& key) {
    std::string internal = key.first;
    PutFixed(&internal, static_cast<uint64_t>(-key.second));
    PutString(&entries_.emplace_back(), internal);
    return entries_.back().data();
  }
  // Many share their first 8 or 16 bytes, or differ only in zeros at the end.
  Key Draw() {
    std::string key(random_.Below(3) * 8, 'p');
    for (uint64_t left = random_.Below(7); left > 0; --left)
      key += std::string_view("\0a\x80\xff", 4)[random_.Below(4)];
    return {key, -static_cast<int64_t>(random_.Below(5))};
  }
  void Insert(const Key& key) {
    const char* entry = EntryOf(key);
    tree_.Insert(entry);
    model_.emplace(key, entry);
  }

  Random random_{TestSeed()};
  std::deque<std::string> entries_;
  EntryTree tree_;
  std::map<Key, const char*> model_;
};

TEST_F(Entries, AreFoundAsInAMapWhileMoreAreInserted) {
  EntryTree::Cursor cursor(tree_);
  auto place = model_.end();
  const auto before = [&](auto next) {
    return next == model_.begin() ? model_.end() : std::prev(next);
  };
  for (int step = 0; step < 200'000; ++step) {
    const Key key = Draw();
    const uint64_t choice = random_.Below(20);
    if (choice == 0) {
      cursor.Seek(EntryOf(key));
      place = model_.lower_bound(key);
    } else if (choice == 1) {
      cursor.SeekForPrev(EntryOf(key));
      place = before(model_.upper_bound(key));
    } else if (choice == 2) {
      ASSERT_EQ(tree_.Contains(EntryOf(key)), model_.contains(key));
    } else if (choice < 7 && step > 100) {
      Insert(key);
    } else if (place == model_.end()) {
      step % 2 == 0 ? cursor.SeekToFirst() : cursor.SeekToLast();
      place = step % 2 == 0 ? model_.begin() : before(model_.end());
    } else if (choice < 9) {  // Beside the cursor.
      Insert({place->first.first, key.second});
    } else {
      choice < 16 ? cursor.Next() : cursor.Prev();
      place = choice < 16 ? std::next(place) : before(place);
    }
    ASSERT_EQ(cursor.entry(), place == model_.end() ? nullptr : place->second)
        << step;
  }
  uint64_t rank = 0;
  for (const auto& [key, entry] : model_) ASSERT_EQ(tree_.Rank(entry), rank++);
  EXPECT_GT(rank, 10'000U);
}

TEST_F(Entries, ThatComeInOrderAreRankedAndReadingTakesNoMemory) {
  constexpr int kCount = 100'005;
  for (int i = 0; i < kCount; ++i) Insert({std::to_string(kCount + i), 0});
  // RocksDB asserts that a sealed memtable does not grow.
  const uint64_t memory = tree_.MemoryUsage();
  uint64_t rank = 0;
  for (const auto& [key, entry] : model_) ASSERT_EQ(tree_.Rank(entry), rank++);
  EXPECT_EQ(tree_.MemoryUsage(), memory);
}

TEST_F(Entries, AreAllScannedBesideAWriter) {
  for (int i = 0; i < 3000; ++i) Insert(Draw());
  std::vector<const char*> later(60'000);
  for (const char*& entry : later) entry = EntryOf(Draw());
  std::atomic<bool> ended = false;
  std::jthread writer([&] {
    for (const char* entry : later) tree_.Insert(entry);
    ended = true;
  });
  do {
    EntryTree::Cursor cursor(tree_);
    auto expected = model_.begin();
    for (cursor.SeekToFirst(); cursor.entry() != nullptr; cursor.Next()) {
      if (expected != model_.end() && cursor.entry() == expected->second)
        ++expected;
    }
    ASSERT_TRUE(expected == model_.end());
  } while (!ended);
}

}  // namespace
}  // namespace kvraid::testing
