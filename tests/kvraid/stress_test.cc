// The array's threads at work together, with a map in place of RocksDB, so that
// ThreadSanitizer sees every lock.

#include <filesystem>
#include <map>
#include <thread>

#include "kvraid/array.h"
#include "kvraid/gc/collector.h"
#include "kvraid/setup.h"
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

class MapMapping : public Collectable {
 public:
  MapMapping(std::unique_ptr<Volume::Handle> values,
             const ArrayOptions& options)
      : store_(std::move(values), options) {}

  Status Put(const std::string& key, uint64_t seed) {
    const Readers::Visit visit(readers_);
    Location location;
    KVRAID_RETURN_IF_ERROR(store_.Append({.key = key, .value = ValueOf(seed)},
                                         Claimant::kNewValues, &location));
    MutexLock lock(mutex_);
    entries_[key] = {location, seed};
    ++changes_;
    return Status::OK();
  }

  // Takes a snapshot, and checks every value in it.
  void Check() {
    Entries entries;
    std::optional<Readers::View> view;
    {
      const Readers::Visit visit(readers_);
      entries = Copy();
      view.emplace(readers_, visit.epoch(), store_.NextGroup());
    }
    for (const auto& [key, entry] : entries) {
      RecordRead read{entry.location};
      store_.Read({&read, 1});
      ASSERT_OK(read.status);
      ASSERT_EQ(read.record.key, key);
      ASSERT_TRUE(read.record.value == ValueOf(entry.seed));
    }
  }

  ValueStore& store() override { return store_; }
  Readers& readers() override { return readers_; }
  uint64_t changes() const override { return changes_; }
  void BeginCensus() override {}
  void AdoptCensus() override {}
  Status LogWrites() override { return Status::OK(); }
  void NoteWalIsNeeded() override {}
  void Pace(uint64_t /*bytes*/) override {}
  Status Shrink() override { return Status::OK(); }

  Status ForEachLocation(
      const std::function<bool(const Location&)>& visit) override {
    for (const auto& [key, entry] : Copy()) {
      if (!visit(entry.location)) return Status::Aborted();
    }
    return Status::OK();
  }

  Status Move(std::span<const Candidate> candidates) override {
    for (const Candidate& candidate : candidates) {
      const auto& [from, record] = candidate.placed;
      Location to;
      KVRAID_RETURN_IF_ERROR(
          store_.Append(record, Claimant::kMovedValues, &to));
      MutexLock lock(mutex_);
      Location& now = entries_.find(record.key)->second.location;
      if (now == from) now = to;
    }
    return Status::OK();
  }

 private:
  Entries Copy() {
    MutexLock lock(mutex_);
    return entries_;
  }

  ValueStore store_;
  Readers readers_;
  std::atomic<uint64_t> changes_ = 0;
  Mutex mutex_;
  Entries entries_ GUARDED_BY(mutex_);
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
  std::unique_ptr<Volume::Handle> values;
  ASSERT_OK(array->volume().Create("values", InodeKind::kValues, &values));
  MapMapping mapping(std::move(values), array->options());
  Collector collector(*array);
  collector.Add(mapping);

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
      EXPECT_OK(collector.CollectNow(mapping.store().inode(), IgnoreProgress));
      EXPECT_OK(array->maintenance().Scrub(IgnoreProgress, &report));
      if (slot == 2) continue;
      std::filesystem::remove(plan.devices[slot]);
      EXPECT_OK(array->maintenance().Replace(plan.devices[slot],
                                             plan.devices[slot] + "-new", {},
                                             IgnoreProgress, &report));
      ++slot;
    } while (writing > 0);
  }
  EXPECT_OK(collector.CollectNow(mapping.store().inode(), IgnoreProgress));
  mapping.Check();
  EXPECT_GT(collector.counters().moved_bytes, 0U);
  EXPECT_GT(collector.counters().released_bytes, 0U);
  collector.Remove(mapping);
}

}  // namespace
}  // namespace kvraid::testing
