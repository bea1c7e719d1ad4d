// The array's threads at work together, with a map in place of RocksDB, so that
// ThreadSanitizer sees every lock.

#include <filesystem>
#include <list>
#include <map>
#include <thread>

#include "kvraid/array.h"
#include "kvraid/gc/collector.h"
#include "kvraid/setup/create.h"
#include "kvraid/store/packer.h"
#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

constexpr int kKeys = 400;

struct Entry {
  Location location;
  uint64_t seed = 0;  // Of its value.
};
using Entries = std::map<std::string, Entry, std::less<>>;

std::string ValueOf(uint64_t seed) {
  Random random(seed);
  return random.Bytes(random.OneIn(200) ? 300'000 : random.Between(1, 6000));
}

class MapMapping : public MappingTables {
 public:
  MapMapping(ValueStore& store, const ArrayOptions& options)
      : store_(store), packer_(store, 0, options, recent_keys_) {}

  Status Put(const std::string& key, uint64_t seed) {
    Location location;
    GroupPin hold;
    KVRAID_RETURN_IF_ERROR(
        packer_.Append({.key = key, .value = ValueOf(seed)}, &location, &hold));
    MutexLock lock(mutex_);
    states_.front()[key] = {location, seed};
    ++changes_;
    return Status::OK();
  }

  // Takes a snapshot, and checks every value in it.
  void Check() {
    std::list<Entries>::iterator snapshot;
    {
      MutexLock lock(mutex_);
      snapshot = states_.insert(states_.end(), states_.front());
    }
    for (const auto& [key, entry] : *snapshot) {
      RecordRead read{entry.location};
      store_.Read({&read, 1});
      ASSERT_OK(read.status);
      ASSERT_EQ(read.record.key, key);
      ASSERT_TRUE(read.record.value == ValueOf(entry.seed));
    }
    MutexLock lock(mutex_);
    states_.erase(snapshot);
    ++changes_;
  }

  Activity ActivityOf(InodeId /*store*/) override { return {changes_}; }
  Status Count(InodeId /*store*/, bool /*urgent*/,
               LivenessScan& census) override {
    MutexLock lock(mutex_);
    for (const Entries& entries : states_) {
      census.BeginHolder("a state");
      for (const auto& [key, entry] : entries) census.Count(entry.location);
    }
    return Status::OK();
  }
  bool CanProbe(InodeId /*store*/) override { return false; }
  void DropDead(InodeId /*store*/, bool /*all*/,
                std::vector<LocatedRecord>* /*records*/) override {}
  void Pace(InodeId /*store*/, uint64_t /*bytes*/) override {}
  void Compact() override {}
  bool Discard() override { return false; }

 private:
  const ValueStore& store_;
  RecentKeys recent_keys_{64};
  Packer packer_;
  std::atomic<uint64_t> changes_ = 0;
  Mutex mutex_;
  // The latest, and then the snapshots.
  std::list<Entries> states_ GUARDED_BY(mutex_){1};
};

TEST(ArrayStress, WritersReadersCollectionAndRepairKeepEveryValue) {
  const uint64_t seed = TestSeed();
  const TempDirectory host;
  ArrayPlan plan{.new_device = {.file_size = 2 * kMinDeviceSize},
                 .settings = "gc_threshold = 0\ncommit_interval = 5\n"};
  for (int i = 0; i < 6; ++i) plan.devices.push_back(host / std::to_string(i));
  ASSERT_OK(CreateArray(host / "array", plan));
  std::unique_ptr<Array> array;
  ASSERT_OK(Array::Open(host / "array", {}, &array));
  std::unique_ptr<ValueStore> store;
  ASSERT_OK(array->volume().Refer("values", InodeKind::kValues, kNoInode, {}));
  ASSERT_OK(OpenStoreOf(array->volume(), "values", &store));
  MapMapping mapping(*store, array->options());
  Collector collector(*array, mapping);
  collector.Enable();

  std::atomic<int> writing = 3;
  const auto write = [&](uint64_t writer) {
    Random random(seed * 3 + writer);
    for (int i = 0; i < 4000; ++i) {
      EXPECT_OK(
          mapping.Put(std::to_string(random.Below(kKeys)), random.Next()));
      if (random.OneIn(100)) {
        EXPECT_OK(array->committer().Sync());
      }
    }
    --writing;
  };
  const auto read = [&] {
    while (writing > 0) mapping.Check();
  };
  {
    const std::jthread threads[] = {
        std::jthread(write, 0), std::jthread(write, 1), std::jthread(write, 2),
        std::jthread(read), std::jthread(read)};
    int slot = 0;
    do {
      RepairReport report;
      EXPECT_OK(collector.CollectNow(store->inode(), IgnoreProgress));
      EXPECT_OK(array->maintenance().Scrub(IgnoreProgress, &report));
      if (slot == 2) continue;
      std::filesystem::remove(plan.devices[slot]);
      EXPECT_OK(array->maintenance().Replace(plan.devices[slot],
                                             plan.devices[slot] + "-new", {},
                                             IgnoreProgress, &report));
      ++slot;
    } while (writing > 0);
  }
  EXPECT_OK(collector.CollectNow(store->inode(), IgnoreProgress));
  mapping.Check();
  EXPECT_GT(collector.counters().moved_bytes, 0U);
  EXPECT_GT(collector.counters().released_bytes, 0U);
}

}  // namespace
}  // namespace kvraid::testing
