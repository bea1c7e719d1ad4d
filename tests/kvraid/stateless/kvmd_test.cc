#include "kvraid/stateless/kvmd.h"

#include <atomic>
#include <thread>

#include "tests/kvraid/stateless/rig.h"

namespace kvraid::testing {
namespace {

class EveryMode : public ::testing::TestWithParam<Mode> {};
INSTANTIATE_TEST_SUITE_P(Kvmd, EveryMode, ::testing::ValuesIn(kModes),
                         ModeName);

TEST_P(EveryMode, FollowsTheModelThroughEveryLoss) {
  Random random(TestSeed());
  const struct {
    const char* text;
    int devices;
  } shapes[] = {{"data = 4\nparity = 2\n", 6},
                {"data = 2\nparity = 1\ncrash_safe = no\n", 5},
                {"data = 1\nparity = 2\n", 3},
                {"data = 3\nparity = 3\n", 6}};
  for (const auto& shape : shapes) {
    SCOPED_TRACE(shape.text);
    Rig rig(shape.text + std::string(GetParam().text), shape.devices);
    Model model(random, kHugeSize);
    ASSERT_NO_FATAL_FAILURE(
        model.Run(*rig.kvmd, rig.devices, rig.config.geometry.parity));
    ASSERT_OK(rig.Reopen({rig.devices.all.rbegin(), rig.devices.all.rend()}));
    EXPECT_TRUE(rig.kvmd->LostDevices().empty());
    ASSERT_NO_FATAL_FAILURE(model.Check(*rig.kvmd));
    for (const auto& entry : model.values) {
      ASSERT_OK(rig.kvmd->Delete(entry.first));
    }
    EXPECT_EQ(rig.CountObjects(), 0);
  }
}

TEST_P(EveryMode, FullStripesSurviveEveryLoss) {
  Random random(TestSeed());
  Rig rig(std::string("pack_wait_us = 5000\n") + GetParam().text);
  Model model(random, kHugeSize);
  Fill(*rig.kvmd, model);
  ASSERT_NO_FATAL_FAILURE(model.CheckEveryLoss(*rig.kvmd, rig.devices, 2));
  model.Run(*rig.kvmd, rig.devices, 2);
}

// A value is one letter repeated, as often as the letter says.
std::string Uniform(char letter) {
  return std::string(letter == 'a' ? 20000 : (letter - 'a') * 40, letter);
}

TEST_P(EveryMode, WritersToOneKeyNeverMingle) {
  const uint64_t seed = TestSeed();
  Rig rig(std::string("pack_wait_us = 100\n") + GetParam().text);
  std::atomic<int> present = 0;
  const auto check = [&](const std::string& key) {
    const std::string value = rig.Get(key);
    present += value != "absent";
    EXPECT_TRUE(value == "absent" || value == Uniform(value[0])) << value;
    return value;
  };
  std::vector<std::thread> threads(6);
  for (size_t i = 0; i < threads.size(); ++i) {
    threads[i] = std::thread([&, i] {
      Random random(seed + i);
      for (int step = 0; step < 300; ++step) {
        const std::string key = Model::Key(random.Below(6));
        const char letter = static_cast<char>('a' + random.Below(9));
        EXPECT_OK(random.OneIn(5) ? rig.kvmd->Delete(key)
                                  : rig.kvmd->Store(key, Uniform(letter)));
        check(Model::Key(random.Below(6)));
        if (i == 0 && step == 100) rig.devices.Fail({1});
        if (i == 0 && step == 200) {
          EXPECT_OK(rig.kvmd->Rebuild(1, rig.devices.Replace(1)));
        }
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  EXPECT_GT(present, 6 * 300 / 2);
  Random random(seed);
  Model model(random, 0);
  for (int i = 0; i < 6; ++i) {
    const std::string value = check(Model::Key(i));
    if (value != "absent") model.values[Model::Key(i)] = value;
  }
  model.CheckEveryLoss(*rig.kvmd, rig.devices, 2);
}

TEST_P(EveryMode, AsynchronousCallsOnAKeyKeepTheirOrder) {
  Rig rig(std::string("queue_depth = 16\n") + GetParam().text);
  std::atomic<int> finished = 0;
  const auto done = [&](const Status& status) { finished += status.ok(); };
  for (int i = 0; i < 100; ++i) {
    const std::string key = Model::Key(i % 7);
    const std::string value(3 * i, 'v');
    rig.kvmd->StoreAsync(key, value, done);
    rig.kvmd->RetrieveAsync(
        key, [&, value](const Status& status, const std::string& found) {
          finished += status.ok() && found == value;
        });
    rig.kvmd->DeleteAsync(key, done);
    rig.kvmd->RetrieveAsync(key, [&](const Status& status, const std::string&) {
      finished += status.IsNotFound();
    });
  }
  ASSERT_OK(rig.kvmd->Flush());
  EXPECT_EQ(finished, 400);
}

TEST(Kvmd, AKeyMovesBetweenAnyTwoMechanisms) {
  Random random(TestSeed());
  std::vector<std::pair<Mechanism, size_t>> forms;
  for (int i = 0; i < stateless::kMechanisms; ++i) {
    forms.emplace_back(static_cast<Mechanism>(i), 100);
    forms.emplace_back(static_cast<Mechanism>(i), kHugeSize);
  }
  for (const auto& [to, size] : forms) {
    const std::string value = random.Bytes(size);
    Rig direct("");
    ASSERT_OK(direct.kvmd->Store("key", value, to));
    for (const auto& [from, old_size] : forms) {
      Rig rig("");
      ASSERT_OK(rig.kvmd->Store("key", random.Bytes(old_size), from));
      ASSERT_OK(rig.Reopen(rig.devices.all));
      ASSERT_OK(rig.kvmd->Store("key", value, to));
      EXPECT_TRUE(rig.Get("key") == value);
      EXPECT_EQ(rig.Objects(Kind::kData), direct.Objects(Kind::kData));
      ASSERT_OK(rig.kvmd->Delete("key"));
      EXPECT_EQ(rig.CountObjects(), 0);
    }
  }
}

TEST(Kvmd, HybridModeChoosesBySize) {
  Rig rig("hashing_up_to = 4\nreplication_up_to = 128\npacking_up_to = 1K");
  for (const auto& [size, objects] : std::map<size_t, size_t>{
           {4, 1}, {5, 3}, {128, 3}, {129, 1 + 2 + 3}, {1024, 6}, {1025, 6}}) {
    ASSERT_OK(rig.kvmd->Store("key", std::string(size, 'v')));
    EXPECT_EQ(rig.CountObjects(), objects) << size;
    EXPECT_EQ(rig.Objects(Kind::kClone).empty(), size <= 128 || size > 1024);
  }
}

TEST(Kvmd, AHashedValueIsLostWithItsDevice) {
  Rig rig("mechanism = hashing");
  ASSERT_OK(rig.kvmd->Store("key", "value"));
  const int home = rig.Objects(Kind::kData).at(0).device;
  rig.devices.Fail({(home + 1) % 6});
  EXPECT_EQ(rig.Get("key"), "value");
  rig.devices.Fail({home});
  EXPECT_EQ(rig.Get("key"), "error");
}

TEST(Packing, KeysWaitForAFullStripeAndRegroup) {
  // Nothing is written unless the stripes fill: a short one waits ten seconds.
  Rig rig("mechanism = packing\npack_wait_us = 10000000");
  std::map<int, std::string> by_home;
  for (int i = 0; by_home.size() < 4; ++i) {
    by_home.emplace(stateless::HomeOf({Model::Key(i)}, 6), Model::Key(i));
  }
  Random random(TestSeed());
  Model model(random, 0);
  for (const auto& [home, key] : by_home) {
    rig.kvmd->StoreAsync(key, model.values[key] = random.Bytes(home * 500),
                         [](const Status& status) { EXPECT_OK(status); });
  }
  ASSERT_OK(rig.kvmd->Flush());
  EXPECT_EQ(rig.CountObjects(), 4 + 2 + 4 * 3);
  for (const auto& at : rig.Objects(Kind::kData)) {
    std::string stored;
    ASSERT_OK(Retrieve(rig.devices.all[at.device], at.key, &stored));
    EXPECT_LT(stored.size(), at.device * 500 + 16) << "padding is stored";
  }

  const auto parity = rig.Objects(Kind::kHolder);
  const std::string key = by_home.begin()->second;
  ASSERT_OK(rig.kvmd->Store(key, model.values[key] = "new"));
  EXPECT_EQ(rig.CountObjects(), 4 + 2 + 4 * 3);
  EXPECT_NE(rig.Objects(Kind::kHolder), parity);
  ASSERT_OK(rig.kvmd->Delete(key));
  model.values.erase(key);
  EXPECT_EQ(rig.CountObjects(), 3 + 2 + 3 * 3);
  model.CheckEveryLoss(*rig.kvmd, rig.devices, 2);
}

TEST(StripeFinder, BucketsSplitAndMerge) {
  constexpr int kRecords = 2000;
  Rig rig("mechanism = stripefinder\nfinder_entries = 8\ncrash_safe = off");
  for (int i = 0; i < kRecords; ++i) {
    ASSERT_OK(rig.kvmd->Store(Model::Key(i), "value"));
  }
  EXPECT_NEAR(rig.Objects(Kind::kBucket).size(), 3 * kRecords / 8.0, 100);
  // A new opening knows nothing of their depths.
  ASSERT_OK(rig.Reopen({rig.devices.all.begin() + 2, rig.devices.all.end()}));
  for (int i = 0; i < kRecords; ++i) {
    ASSERT_EQ(rig.Get(Model::Key(i)), "value");
    if (i % 20 == 0) continue;
    ASSERT_OK(rig.kvmd->Delete(Model::Key(i)));
  }
  for (const int index : {0, 1}) {
    ASSERT_OK(rig.kvmd->Rebuild(index, rig.devices.all[index]));
  }
  EXPECT_LT(rig.Objects(Kind::kBucket).size(), 3 * kRecords / 20 / 3);
  rig.devices.Fail({2, 3});
  for (int i = 0; i < kRecords; i += 20) {
    ASSERT_EQ(rig.Get(Model::Key(i)), "value");
  }
}

TEST(StripeFinder, TheLongestKeysAndSegmentsFitTheDevice) {
  Rig rig(
      "mechanism = stripefinder\nfinder_entries = 1000\ndata = 16\n"
      "pack_wait_us = 5000",
      18, {.max_key_size = 255, .max_value_size = 4096, .capacity = 1 << 30});
  const auto key = [&](int i) {
    return Model::Key(i).append(255, '.').substr(0, rig.kvmd->max_key_size());
  };
  for (int i = 0; i < 1500; ++i) {
    rig.kvmd->StoreAsync(key(i), std::string(2600 + i, 'v'),
                         [](const Status& status) { EXPECT_OK(status); });
  }
  ASSERT_OK(rig.kvmd->Flush());
  EXPECT_TRUE(rig.kvmd->LostDevices().empty());
  rig.devices.Fail({0, 1});
  for (int i = 0; i < 1500; ++i) ASSERT_EQ(rig.Get(key(i)).size(), 2600 + i);
}

TEST(Kvmd, RefusesKeysAndValuesThatCannotFit) {
  Rig rig("mechanism = replication");
  const std::string longest(14, 'k');
  ASSERT_OK(rig.kvmd->Store(longest, "value"));
  std::string value;
  for (const Status& status : {rig.kvmd->Store(longest + "k", "value"),
                               rig.kvmd->Retrieve(longest + "k", &value),
                               rig.kvmd->Delete(longest + "k")}) {
    EXPECT_TRUE(status.IsInvalidArgument());
    EXPECT_TRUE(FailsWith(status,
                          "a key of 15 bytes; on these devices a key "
                          "has 1 to 14"));
  }
  EXPECT_TRUE(FailsWith(rig.kvmd->Store("", "value"), "a key of 0 bytes"));
  EXPECT_TRUE(FailsWith(rig.kvmd->Store(longest, std::string(40 << 20, 'v')),
                        "replication on these devices takes at most"));
  EXPECT_EQ(rig.Get(longest), "value");
}

TEST(Kvmd, RefusesDevicesThatDoNotBelong) {
  Rig rig("");
  Rig other("");
  const Kvmd::Devices& all = rig.devices.all;
  std::unique_ptr<Kvmd> kvmd;
  EXPECT_TRUE(FailsWith(Kvmd::Create({}, all, &kvmd), "holds other data"));
  EXPECT_TRUE(FailsWith(Kvmd::Create({}, FaultyDevices(5).all, &kvmd),
                        "too few devices"));
  EXPECT_TRUE(
      FailsWith(Kvmd::Create({}, FaultyDevices(6, {8, 4096}).all, &kvmd),
                "must take keys of 16 bytes"));
  EXPECT_TRUE(FailsWith(rig.kvmd->Rebuild(0, other.devices.all[0]),
                        "holds other data"));
  EXPECT_TRUE(FailsWith(rig.kvmd->Rebuild(0, all[1]), "is device 1"));
  EXPECT_TRUE(FailsWith(rig.kvmd->Rebuild(6, all[1]), "no such device"));
  EXPECT_TRUE(rig.kvmd->LostDevices().empty());

  EXPECT_TRUE(FailsWith(rig.Reopen({all[0], all[1], all[2]}), "3 devices are"));
  EXPECT_TRUE(FailsWith(rig.Reopen({all[0], all[0]}), "given twice"));
  EXPECT_TRUE(
      FailsWith(rig.Reopen({all[0], other.devices.all[1]}), "different sets"));
  EXPECT_TRUE(FailsWith(rig.Reopen(FaultyDevices(6).all), "no device has"));
  rig.config.geometry = {5, 1};
  EXPECT_TRUE(FailsWith(rig.Reopen(all), "made for 4+2"));
}

TEST(Config, ReadsAFileAsWindowsSavesIt) {
  const TempDirectory directory;
  WriteFile(directory / "kvmd.conf",
            "\xef\xbb\xbf# Hybrid\r\n Data = 8 \r\nparity=3 ; three\r\n\r\n"
            "packing_up_to = 16 KB\r\nreplication_up_to = \"128\"\r\n"
            "mechanism = Hashing\r\ncrash_safe = FALSE\r\npack_wait_us = 50");
  Config config;
  ASSERT_OK(Config::Load(directory / "kvmd.conf", &config));
  EXPECT_EQ(config.geometry, (Geometry{8, 3}));
  EXPECT_EQ(config.MechanismFor(128), Mechanism::kReplication);
  EXPECT_EQ(config.MechanismFor(16384), Mechanism::kPacking);
  EXPECT_EQ(config.MechanismFor(16385), Mechanism::kHashing);
  EXPECT_EQ(config.CloneCount(), 4);
  EXPECT_EQ(config.pack_wait.count(), 50);
  EXPECT_FALSE(config.crash_safe);
  EXPECT_TRUE(FailsWith(Config::Load(directory / "absent", &config), "absent"));
  WriteFile(directory / "empty", "");
  EXPECT_TRUE(
      FailsWith(Config::Load(directory / "empty", &config), "has no settings"));
}

TEST(Config, NamesWhatIsWrong) {
  for (const auto& [text, message] : std::map<std::string, std::string>{
           {"\ndatta = 4", "line 2: datta: no such setting"},
           {"data", "line 1: expected NAME = VALUE"},
           {"data = four", "'four' is not a whole number"},
           {"parity = 5", "parity: 5 is not from 0 to 4"},
           {"data = 4\nDATA = 5", "line 2: DATA: is set twice"},
           {"mechanism = raid6", "'raid6' is not hashing, replication"},
           {"mirror_up_to = 1K", "'mirror' is not hashing"},
           {"packing_up_to = big", "'big' is not a size"},
           {"packing_up_to = 1K\nhashing_up_to = 1024", "packing has the same"},
           {"crash_safe = maybe", "neither true nor false"}}) {
    Config config;
    EXPECT_TRUE(FailsWith(Config::Parse(text, &config), message));
  }
  EXPECT_TRUE(FailsWith(ConfigOf("replicas = 7").Validate(6),
                        "replicas: 7 is not from 1 to 6"));
  EXPECT_TRUE(FailsWith(ConfigOf("metadata_clones = 1").Validate(6),
                        "metadata_clones: 1 is not from 2 to 6"));
}

}  // namespace
}  // namespace kvraid::testing
