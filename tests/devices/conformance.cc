#include "tests/devices/conformance.h"

#include <map>
#include <thread>

#include "devices/batch.h"
#include "devices/new_device.h"

namespace kvraid::testing {

std::string BackendName(const ::testing::TestParamInfo<Backend>& info) {
  return info.param.name;
}

void DeviceConformance::SetUp() {
  open_ = GetParam().make(directory_);
  ASSERT_OK(open_(&device_));
}

void DeviceConformance::Reopen() {
  ASSERT_OK(Flush(device_));
  device_.reset();
  ASSERT_OK(open_(&device_));
}

namespace {

TEST_P(DeviceConformance, KeepsValuesOfEverySizeUpToItsLimits) {
  Random random(TestSeed());
  const DeviceLimits limits = device_->limits();
  std::map<std::string, std::string> stored;
  for (const uint32_t size :
       {0U, 1U, 511U, 4091U, 4092U, 4093U, 4096U, limits.max_value_size}) {
    const std::string key =
        random.Bytes(size == 0 ? 1 : limits.max_key_size - size % 3);
    stored[key] = random.Bytes(std::min(size, limits.max_value_size));
    ASSERT_OK(Store(device_, key, stored[key]));
  }
  Reopen();
  for (const auto& [key, wanted] : stored) {
    std::string value;
    ASSERT_OK(Retrieve(device_, key, &value));
    EXPECT_TRUE(value == wanted) << wanted.size();
  }
}

TEST_P(DeviceConformance, RefusesWhatIsOverItsLimits) {
  const DeviceLimits limits = device_->limits();
  EXPECT_TRUE(FailsWith(Store(device_, "", "v"), "a key of 0 bytes"));
  EXPECT_TRUE(Store(device_, std::string(limits.max_key_size + 1, 'k'), "v")
                  .IsInvalidArgument());
  EXPECT_TRUE(Store(device_, "k", std::string(limits.max_value_size + 1, 'v'))
                  .IsInvalidArgument());
  EXPECT_TRUE(SortedKeys(*device_).empty());
}

TEST_P(DeviceConformance, TellsAbsentKeysApart) {
  const std::string padded("k\0", 2);
  ASSERT_OK(Store(device_, "k", "v"));
  std::string value;
  EXPECT_TRUE(IsSurelyAbsent(Retrieve(device_, padded, &value)));
  EXPECT_OK(Delete(device_, padded));
  Batch batch;
  const Command& present = batch.Exist(device_, "k");
  const Command& absent = batch.Exist(device_, padded);
  batch.Wait();
  EXPECT_OK(present.status);
  EXPECT_TRUE(absent.status.IsNotFound());
}

TEST_P(DeviceConformance, ReadsRangesOrRefusesThem) {
  Random random(TestSeed());
  const std::string stored =
      random.Bytes(std::min(20000U, device_->limits().max_value_size));
  ASSERT_OK(Store(device_, "k", stored));
  std::string value;
  if (!device_->limits().ranged_reads) {
    EXPECT_TRUE(Retrieve(device_, "k", &value, 1, 1).IsInvalidArgument());
    return;
  }
  for (int i = 0; i < 300; ++i) {
    const size_t offset = random.Below(stored.size() + 2000);
    const size_t length = random.Below(10000);
    ASSERT_OK(Retrieve(device_, "k", &value, offset, length));
    ASSERT_TRUE(value ==
                stored.substr(std::min(offset, stored.size()), length));
  }
}

TEST_P(DeviceConformance, AgreesWithAModelAcrossReopens) {
  Random random(TestSeed());
  const uint32_t max_size = std::min(30000U, device_->limits().max_value_size);
  std::map<std::string, std::string> model;
  for (int step = 0; step < 3000; ++step) {
    const std::string key = "key" + std::to_string(random.Below(300));
    std::string value;
    if (random.OneIn(500)) {
      Reopen();
    } else if (random.OneIn(2)) {
      model[key] = random.Bytes(random.Below(max_size));
      ASSERT_OK(Store(device_, key, model[key], random.OneIn(20)));
    } else if (random.OneIn(3)) {
      model.erase(key);
      ASSERT_OK(Delete(device_, key));
    } else if (model.contains(key)) {
      ASSERT_OK(Retrieve(device_, key, &value));
      ASSERT_TRUE(value == model[key]) << step;
    } else {
      ASSERT_TRUE(Retrieve(device_, key, &value).IsNotFound()) << step;
    }
  }
  std::vector<std::string> keys;
  keys.reserve(model.size());
  for (const auto& [key, value] : model) keys.push_back(key);
  EXPECT_EQ(SortedKeys(*device_), keys);
}

TEST_P(DeviceConformance, TakesThousandsOfCommandsInOneBatch) {
  constexpr size_t kCount = 5000;
  Batch stores;
  for (size_t i = 0; i < kCount; ++i) {
    stores.Store(device_, std::to_string(i),
                 Buffer::CopyOf("value " + std::to_string(i)));
  }
  ASSERT_OK(stores.Run());
  EXPECT_EQ(SortedKeys(*device_).size(), kCount);

  Batch reads;
  std::vector<const Command*> commands;
  commands.reserve(kCount);
  for (size_t i = 0; i < kCount; ++i) {
    commands.push_back(&reads.Retrieve(device_, std::to_string(i)));
  }
  ASSERT_OK(reads.Run());
  for (size_t i = 0; i < kCount; ++i) {
    ASSERT_EQ(commands[i]->result.view(), "value " + std::to_string(i));
  }
}

TEST_P(DeviceConformance, FillsUpAndReusesFreedSpace) {
  const std::string value(std::min(100000U, device_->limits().max_value_size),
                          'v');
  for (int round = 0; round < 2; ++round) {
    uint64_t count = 0;
    Status status;
    while ((status = Store(device_, std::to_string(count), value)).ok()) {
      ++count;
    }
    ASSERT_TRUE(status.IsNoSpace()) << status.ToString();
    // A device that does not know its size claims a vast one.
    EXPECT_GE(count * value.size(),
              std::min(device_->limits().capacity, kMinDeviceSize) * 9 / 10);
    std::string read;
    ASSERT_OK(Retrieve(device_, "0", &read));
    for (uint64_t i = 0; i < count; ++i) {
      ASSERT_OK(Delete(device_, std::to_string(i)));
    }
    EXPECT_EQ(device_->usage().bytes, 0U);
  }
}

TEST_P(DeviceConformance, ServesManyThreadsOnTheSameKeys) {
  const uint64_t seed = TestSeed();
  std::vector<std::jthread> threads;
  threads.reserve(8);
  for (int t = 0; t < 8; ++t) {
    threads.emplace_back([this, seed, t] {
      Random random(seed + t);
      for (int step = 0; step < 300; ++step) {
        const std::string key = std::to_string(random.Below(4));
        // A value is one letter, repeated a number of times that it determines.
        const auto letter = static_cast<char>(random.Between(1, 100));
        ASSERT_OK(Store(device_, key, std::string(letter * 30, letter),
                        random.OneIn(10)));
        std::string value;
        ASSERT_OK(Retrieve(device_, key, &value));
        ASSERT_TRUE(value == std::string(value.at(0) * 30, value.at(0)));
      }
    });
  }
}

TEST_P(DeviceConformance, CountsItsCommands) {
  const DeviceCounters before = device_->counters();
  std::string value;
  ASSERT_OK(Store(device_, "a", "12345"));
  ASSERT_OK(Store(device_, "b", "123"));
  ASSERT_OK(Retrieve(device_, "a", &value));
  ASSERT_OK(Delete(device_, "b"));
  ASSERT_OK(Flush(device_));
  const DeviceCounters after = device_->counters();
  EXPECT_EQ(after.stores - before.stores, 2U);
  EXPECT_EQ(after.bytes_stored - before.bytes_stored, 8U);
  EXPECT_EQ(after.retrieves - before.retrieves, 1U);
  EXPECT_EQ(after.bytes_retrieved - before.bytes_retrieved, 5U);
  EXPECT_EQ(after.deletes - before.deletes, 1U);
  EXPECT_EQ(after.flushes - before.flushes, 1U);
}

}  // namespace
}  // namespace kvraid::testing
