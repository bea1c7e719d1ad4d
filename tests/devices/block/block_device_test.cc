#include <algorithm>
#include <filesystem>
#include <map>
#include <set>
#include <thread>

#include "devices/base/crc32c.h"
#include "devices/batch.h"
#include "devices/open_device.h"
#include "devices/write_fence.h"
#include "tests/support/power_loss.h"

namespace kvraid::testing {
namespace {

constexpr uint64_t kSmallDisk = 8 << 20;
constexpr std::string_view kAbsent = "(absent)";

std::string ValueOrAbsent(const std::shared_ptr<Device>& device,
                          const std::string& key) {
  std::string value;
  const Status status = Retrieve(device, key, &value);
  EXPECT_TRUE(status.ok() || status.IsNotFound()) << status.ToString();
  return status.ok() ? value : std::string(kAbsent);
}

TEST(Crc32c, IsTheStandardOne) {
  EXPECT_EQ(Crc32c("123456789"), 0xE3069283);
  EXPECT_EQ(Crc32c("6789", Crc32c("12345")), 0xE3069283);
}

TEST(BlockDevice, PowerLossKeepsFlushedValuesAndTearsNone) {
  Random random(TestSeed());
  PowerSupply power;
  SimulatedDisk disk(power, kSmallDisk);
  // What each key has held since its last flush; the newest is last.
  std::map<std::string, std::vector<std::string>> history;
  for (int i = 0; i < 150; ++i) {
    history[random.Bytes(random.OneIn(5) ? 255 : 12)].emplace_back(kAbsent);
  }
  for (int crash = 0; crash < 300; ++crash) {
    std::shared_ptr<Device> device;
    ASSERT_OK(disk.Open(&device));
    for (auto& [key, states] : history) {
      std::string value = ValueOrAbsent(device, key);
      ASSERT_TRUE(std::ranges::find(states, value) != states.end()) << crash;
      states = {std::move(value)};
    }
    power.FailAfter(random.Between(1, 300));
    const bool mostly_durable = crash % 2 == 0;
    while (power.on()) {
      auto& [key, states] =
          *std::next(history.begin(), random.Below(history.size()));
      const bool durable = random.OneIn(8) != mostly_durable;
      states.push_back(!durable && random.OneIn(3)
                           ? std::string(kAbsent)
                           : random.Bytes(random.OneIn(4)
                                              ? random.Between(4030, 4100)
                                              : random.Below(60000)));
      const Status status = states.back() == kAbsent
                                ? Delete(device, key)
                                : Store(device, key, states.back(), durable);
      ASSERT_TRUE(status.ok() || !power.on()) << status.ToString();
      if (status.ok() && (durable || (random.OneIn(9) && Flush(device).ok()))) {
        for (auto& [other, held] : history) held = {held.back()};
      }
    }
    device.reset();
    power.Restore();
    disk.LoseCache(random);
  }
}

TEST(BlockDevice, GrowsAndDiscardsThroughPowerLosses) {
  Random random(TestSeed());
  PowerSupply power;
  SimulatedDisk disk(power, kSmallDisk);
  std::map<std::string, std::string> flushed;
  uint64_t capacity = 0;
  for (int crash = 0; crash < 150; ++crash) {
    if (random.OneIn(4)) disk.Enlarge(random.Below(3 << 20));
    std::shared_ptr<Device> device;
    ASSERT_OK(disk.Open(&device));
    ASSERT_GE(device->limits().capacity,
              std::exchange(capacity, device->limits().capacity));
    for (const auto& [key, value] : flushed)
      ASSERT_EQ(ValueOrAbsent(device, key), value) << crash;

    power.FailAfter(random.Between(1, random.OneIn(2) ? 12 : 150));
    while (power.on()) {
      // These race with the stores.
      Batch upkeep;
      if (random.OneIn(30)) disk.Enlarge(3 << 20);
      upkeep.Grow(device);
      upkeep.Discard(device, /*everything=*/random.OneIn(20));
      const std::string key = std::to_string(random.Below(300));
      const std::string value =
          random.Bytes(random.Below(random.OneIn(2) ? 3000 : 40000));
      flushed.erase(key);
      const Status status = Store(device, key, value, /*durable=*/true);
      ASSERT_TRUE(status.ok() || !power.on()) << status.ToString();
      if (status.ok()) flushed[key] = value;
      upkeep.Wait();
    }
    device.reset();
    power.Restore();
    disk.LoseCache(random);
  }
}

TEST(BlockDevice, HoldsSmallObjectsInAllTheRoomThatItHasGained) {
  PowerSupply power;
  SimulatedDisk disk(power, kSmallDisk);
  std::shared_ptr<Device> device;
  ASSERT_OK(disk.Open(&device));
  ASSERT_OK(Store(device, "first", "value"));
  disk.Enlarge(15 * kSmallDisk);
  Batch growth;
  growth.Grow(device);
  ASSERT_OK(growth.Run());
  EXPECT_GT(device->limits().capacity, 15 * kSmallDisk);
  uint64_t count = 0;
  while (Store(device, "key-" + std::to_string(1'000'000'000 + count), "value")
             .ok())
    ++count;
  EXPECT_GE(count + 2, device->limits().capacity / kBlockSize);
  ASSERT_OK(Flush(device));
  device.reset();
  ASSERT_OK(disk.Open(&device));
  EXPECT_EQ(device->usage().objects, count + 1);
}

TEST(BlockDevice, ASmallDurableStoreWritesOneBlock) {
  PowerSupply power;
  SimulatedDisk disk(power, kSmallDisk);
  std::shared_ptr<Device> device;
  ASSERT_OK(disk.Open(&device));
  for (int i = 0; i < 500; ++i) {
    ASSERT_OK(Store(device, std::to_string(i), std::string(2000, 'v'),
                    /*durable=*/true));
  }
  EXPECT_LT(disk.WrittenBlocks().size(), 520U);
  ASSERT_OK(disk.Open(&device));
  EXPECT_EQ(device->usage().objects, 500U);
}

TEST(BlockDevice, DurableStoresThatRaceWithFlushesSurvive) {
  Random random(TestSeed());
  PowerSupply power;
  SimulatedDisk disk(power, kSmallDisk);
  int all_stored = 0;
  for (int crash = 0; crash < 200; ++crash) {
    std::shared_ptr<Device> device;
    ASSERT_OK(disk.Open(&device));
    ASSERT_OK(Store(device, "count", "0", /*durable=*/true));
    power.FailAfter(random.Between(1, 400));
    std::thread flusher([&] {
      while (Store(device, "other", "v").ok() && Flush(device).ok())
        std::this_thread::yield();
    });
    int stored = 0;
    while (Store(device, "count", std::to_string(stored + 1), /*durable=*/true)
               .ok())
      ++stored;
    flusher.join();
    device.reset();
    power.Restore();
    disk.LoseCache(random);
    ASSERT_OK(disk.Open(&device));
    ASSERT_GE(std::stoi(ValueOrAbsent(device, "count")), stored) << crash;
    all_stored += stored;
  }
  EXPECT_GT(all_stored, 200);
}

TEST(BlockDevice, FragmentationRefusesNothing) {
  PowerSupply power;
  SimulatedDisk disk(power, kSmallDisk);
  std::shared_ptr<Device> device;
  ASSERT_OK(disk.Open(&device));
  int count = 0;
  while (Store(device, std::to_string(count), "small").ok()) ++count;
  EXPECT_EQ(device->usage().bytes, device->limits().capacity);
  for (int i = 0; i < count; i += 2) {
    ASSERT_OK(Delete(device, std::to_string(i)));
  }
  const std::string large = Random(TestSeed()).Bytes(2 << 20);
  ASSERT_OK(Store(device, "large", large, /*durable=*/true));
  ASSERT_OK(disk.Open(&device));
  EXPECT_TRUE(ValueOrAbsent(device, "large") == large);
  std::string part;
  ASSERT_OK(Retrieve(device, "large", &part, 123456, 20000));
  EXPECT_TRUE(part == large.substr(123456, 20000));
}

TEST(BlockDevice, AFullIndexStillTakesChurn) {
  Random random(TestSeed());
  PowerSupply power;
  SimulatedDisk disk(power, kSmallDisk);
  std::shared_ptr<Device> device;
  ASSERT_OK(disk.Open(&device));
  std::vector<std::string> keys;
  do {
    keys.push_back(random.Bytes(255));
  } while (Store(device, keys.back(), "v").ok());
  keys.pop_back();
  for (int step = 0; step < 20000; ++step) {
    std::string& key = keys[random.Below(keys.size())];
    ASSERT_OK(Delete(device, key));
    key = random.Bytes(250);
    ASSERT_OK(Store(device, key, "v", step > 15000 && random.OneIn(3)));
  }
  ASSERT_OK(Flush(device));
  ASSERT_OK(disk.Open(&device));
  std::ranges::sort(keys);
  EXPECT_TRUE(SortedKeys(*device) == keys);
}

TEST(BlockDevice, DamageNeverYieldsBytesThatWereNotStored) {
  Random random(TestSeed());
  int damaged = 0;
  for (int round = 0; round < 40; ++round) {
    PowerSupply power;
    SimulatedDisk disk(power, kSmallDisk);
    std::shared_ptr<Device> device;
    ASSERT_OK(disk.Open(&device));
    std::map<std::string, std::string> stored;
    std::set<std::string> deleted;
    for (int i = 0; i < 900; ++i) {
      const std::string key = std::to_string(i);
      stored[key] = random.Bytes(random.Below(9000));
      ASSERT_OK(Store(device, key, stored[key], random.OneIn(10)));
      ASSERT_OK(Delete(
          device, *deleted.insert(std::to_string(random.Below(i + 1))).first));
    }
    ASSERT_OK(Flush(device));
    const std::vector<uint64_t> blocks = disk.WrittenBlocks();
    disk.Damage(round % 2 == 0 ? blocks.front() : blocks.back(), random);
    for (int i = 0; i < 200; ++i) {
      disk.Damage(blocks[random.Between(1, blocks.size() - 2)], random);
    }

    ASSERT_OK(disk.Open(&device));
    for (const auto& [key, wanted] : stored) {
      std::string value;
      const Status status = Retrieve(device, key, &value);
      damaged += status.IsCorruption() ? 1 : 0;
      ASSERT_TRUE(!status.ok() || value == wanted) << round;
      ASSERT_TRUE(deleted.contains(key) || !IsSurelyAbsent(status)) << round;
    }
    for (const bool first : {true, false}) {
      Batch batch;
      const Command& repair = batch.Repair(device);
      ASSERT_OK(batch.Run());
      EXPECT_EQ(repair.repaired > 0, first);
    }
  }
  EXPECT_GT(damaged, 0);
}

// An open replays only the last sweep of the index, unless that is damaged.
TEST(BlockDevice, ADamagedIndexPageLosesNoKeyThatWasRestated) {
  Random random(TestSeed());
  for (int round = 0; round < 60; ++round) {
    PowerSupply power;
    SimulatedDisk disk(power, 512 << 20);
    std::shared_ptr<Device> device;
    ASSERT_OK(disk.Open(&device));
    std::vector<std::string> keys;
    for (int i = 0; i < 400; ++i) {
      keys.push_back("settled" + std::to_string(1000 + i));
      ASSERT_OK(Store(device, keys.back(), "v"));
    }
    for (uint64_t flushes = random.Between(8, 16); flushes > 0; --flushes) {
      for (int i = 0; i < 60; ++i)
        ASSERT_OK(Store(device, "changing" + std::to_string(i), "v"));
      ASSERT_OK(Flush(device));
    }
    device.reset();
    const std::vector<uint64_t> pages = disk.BlocksWith("settled");
    disk.Damage(pages[pages.size() - 1 - random.Below(8)], random);

    ASSERT_OK(disk.Open(&device));
    for (const std::string& key : keys)
      ASSERT_EQ(ValueOrAbsent(device, key), "v") << key << " " << round;
  }
}

TEST(BlockDevice, AListingHasEveryKeyThatStaysWhileTheIndexGrows) {
  PowerSupply power;
  SimulatedDisk disk(power, 256 << 20);
  std::shared_ptr<Device> device;
  ASSERT_OK(disk.Open(&device));
  constexpr int kKeys = 9000;
  for (int i = 0; i < kKeys; ++i)
    ASSERT_OK(Store(device, "old" + std::to_string(i), "v"));
  std::multiset<std::string> listed;
  ASSERT_OK(device->List([&](std::string_view key) {
    if (!key.starts_with("old")) return;
    listed.emplace(key);
    EXPECT_OK(Store(device, "new" + std::string(key), "v"));
  }));
  ASSERT_OK(Flush(device));
  ASSERT_OK(disk.Open(&device));
  EXPECT_EQ(device->usage().objects, 2U * kKeys);
  for (int i = 0; i < kKeys; ++i) {
    const std::string key = "old" + std::to_string(i);
    ASSERT_EQ(listed.count(key), 1U) << key;
    ASSERT_EQ(ValueOrAbsent(device, "new" + key), "v") << key;
  }
}

TEST(BlockDevice, OpeningReadsOnlyTheLastFlush) {
  PowerSupply power;
  SimulatedDisk disk(power, 64 << 20);
  std::shared_ptr<Device> device;
  ASSERT_OK(disk.Open(&device));
  for (int i = 0; i < 500; ++i) {
    ASSERT_OK(Store(device, std::to_string(i), std::string(100000, 'v'),
                    /*durable=*/i % 10 == 9));
  }
  const uint64_t before = disk.bytes_read();
  ASSERT_OK(disk.Open(&device));
  EXPECT_EQ(device->usage().objects, 500U);
  EXPECT_LT(disk.bytes_read() - before, 3U << 20);
}

class NewFile : public ::testing::Test {
 protected:
  Status Prepare(const NewDeviceOptions& options) {
    prepared_.reset();
    return PrepareDevice(path_, options, &prepared_);
  }

  TempDirectory directory_;
  const std::string path_ = directory_ / "device";
  std::unique_ptr<NewDevice> prepared_;
};

TEST_F(NewFile, NeedsASizeAndLeavesNothingUnlessKept) {
  EXPECT_TRUE(FailsWith(Prepare({}), "--size"));
  EXPECT_TRUE(FailsWith(Prepare({.file_size = 1 << 20}), "too small"));
  ASSERT_OK(Prepare({.file_size = kMinDeviceSize}));
  prepared_.reset();
  EXPECT_TRUE(std::filesystem::is_empty(directory_.path()));
}

TEST_F(NewFile, IsRefusedIfItHoldsAPartitionTableUnlessForced) {
  WriteFile(path_, "");
  std::filesystem::resize_file(path_, kMinDeviceSize);
  using std::string_view_literals::operator""sv;
  PatchFile(path_, 446, "\0\0\0\0\x83\0\0\0\0\x08\0\0\0\x10\0\0"sv);
  PatchFile(path_, 510, "\x55\xaa");
  const std::string before = ReadFile(path_);
  EXPECT_TRUE(FailsWith(Prepare({}), "a partition table (dos)"));
  EXPECT_TRUE(ReadFile(path_) == before);

  std::shared_ptr<Device> device;
  ASSERT_OK(Prepare({.force = true}));
  ASSERT_OK(prepared_->Format(&device));
  std::shared_ptr<Device> second;
  EXPECT_TRUE(OpenDevice(path_, &second).IsBusy());
  // A device that holds nothing, not even a label, is no array's.
  device.reset();
  ASSERT_OK(Prepare({}));
  ASSERT_OK(prepared_->Format(&device));
  ASSERT_OK(Store(device, "label", "value", /*durable=*/true));
  device.reset();
  EXPECT_TRUE(FailsWith(Prepare({}), "part of a KVRAID array"));
}

TEST_F(NewFile, HoldsWritesAtAClosedFenceAndFailsThemAtAShutOne) {
  ASSERT_OK(PrepareDevice(path_, {kMinDeviceSize}, &prepared_));
  std::shared_ptr<Device> device;
  ASSERT_OK(prepared_->Format(&device));
  const auto fence = std::make_shared<WriteFence>();
  device->SetFence(fence);
  const WriteFence::Time forever = WriteFence::Time::max();
  fence->OpenUntil(forever);
  ASSERT_OK(Store(device, "old", "value", /*durable=*/true));

  for (const bool shut : {false, true}) {
    fence->OpenUntil({});
    const std::string before = ReadFile(path_);
    Batch writes;
    for (int i = 0; i < 200; ++i)
      writes.Store(device, std::to_string(i), Buffer::CopyOf("value"),
                   i % 50 == 0);
    EXPECT_FALSE(writes.Wait(Clock::now() + std::chrono::milliseconds(100)));
    EXPECT_TRUE(ReadFile(path_) == before);
    // The lease gets through, though every shared thread may be waiting.
    std::string claim;
    EXPECT_OK(device->ReadClaim(ClaimArea::kHeartbeat, &claim));
    shut ? fence->Shut() : fence->OpenUntil(forever);
    EXPECT_EQ(writes.Run().ok(), !shut);
    EXPECT_EQ(ReadFile(path_) == before, shut);
  }
}

TEST_F(NewFile, FailsItsFlushOnceDeleted) {
  std::shared_ptr<Device> device;
  ASSERT_OK(Prepare({.file_size = kMinDeviceSize}));
  ASSERT_OK(prepared_->Format(&device));
  ASSERT_OK(Store(device, "a", "v", /*durable=*/true));
  std::filesystem::remove(path_);
  EXPECT_TRUE(FailsWith(Store(device, "b", "v", /*durable=*/true), "deleted"));
}

}  // namespace
}  // namespace kvraid::testing
