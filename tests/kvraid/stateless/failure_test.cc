// Damage, stale devices, full devices and power loss.

#include <algorithm>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "kvraid/stateless/label.h"
#include "tests/kvraid/stateless/rig.h"
#include "tests/support/power_loss.h"

namespace kvraid::testing {
namespace {

using Contents = std::map<stateless::Address, std::string>;

Contents ContentsOf(const Rig& rig, std::initializer_list<Kind> kinds) {
  Contents contents;
  for (const Kind kind : kinds) {
    for (const auto& at : rig.Objects(kind)) {
      EXPECT_OK(Retrieve(rig.devices.all[at.device], at.key, &contents[at]));
    }
  }
  return contents;
}

Contents AllContents(const Rig& rig) {
  return ContentsOf(rig,
                    {Kind::kData, Kind::kClone, Kind::kHolder, Kind::kBucket});
}

// Flips a bit in each object on those devices, or drops the object.
void Damage(Rig& rig, const std::vector<int>& devices, Random& random,
            bool drop_some) {
  for (auto [at, bytes] : AllContents(rig)) {
    if (std::ranges::count(devices, at.device) == 0) continue;
    const auto& device = rig.devices.all[at.device];
    bytes[random.Below(bytes.size())] ^= 1 << random.Below(8);
    EXPECT_OK(drop_some && random.OneIn(3) ? Delete(device, at.key)
                                           : Store(device, at.key, bytes));
  }
}

class Failure : public ::testing::TestWithParam<Mode> {
 protected:
  static std::string Text() {
    return std::string("pack_wait_us = 300\n") + GetParam().text;
  }

  Random random_{TestSeed()};
  Model model_{random_, kHugeSize};
};
INSTANTIATE_TEST_SUITE_P(Kvmd, Failure, ::testing::ValuesIn(kModes), ModeName);

TEST_P(Failure, ReadsRepairWhatTheyMeetAndScrubTheRest) {
  Rig rig(Text());
  Fill(*rig.kvmd, model_);
  const Contents intact = AllContents(rig);
  for (const auto& damaged : Subsets(6, 2)) {
    Damage(rig, damaged, random_, /*drop_some=*/true);
    ASSERT_NO_FATAL_FAILURE(model_.Check(*rig.kvmd));
    Contents now = AllContents(rig);
    for (const auto& entry : model_.values) {
      const stateless::Address primary = {
          stateless::HomeOf({entry.first}, 6),
          stateless::ObjectKey(Kind::kData, {entry.first})};
      ASSERT_TRUE(now[primary] == intact.at(primary));
    }
    ASSERT_OK(rig.kvmd->Scrub());
    ASSERT_TRUE(AllContents(rig) == intact);
  }
}

TEST_P(Failure, TooMuchDamageIsAnErrorUntilTheKeyIsWritten) {
  Rig rig(Text());
  Fill(*rig.kvmd, model_);
  Damage(rig, {0, 1, 2}, random_, /*drop_some=*/false);
  int errors = 0;
  for (const auto& [key, value] : model_.values) {
    const std::string found = rig.Get(key);
    EXPECT_TRUE(found == value || found == "error") << key;
    errors += found == "error";
  }
  EXPECT_GT(errors, 0);
  EXPECT_TRUE(FailsWith(rig.kvmd->Scrub(), "could not be restored"));
  // A key that can be read must wait for those in its stripe that cannot.
  for (auto& [key, value] : model_.values) {
    if (rig.Get(key) != "error") continue;
    const std::string fresh = model_.NewValue();
    if (rig.kvmd->Store(key, fresh).ok()) value = fresh;
  }
  for (auto& [key, value] : model_.values) {
    const std::string fresh = model_.NewValue();
    // Only a key whose finder object is gone altogether cannot be written.
    const Status status = rig.kvmd->Store(key, fresh);
    if (status.ok()) value = fresh;
    EXPECT_TRUE(status.ok() || !rig.Objects(Kind::kBucket).empty())
        << status.ToString();
  }
  for (const auto& [key, value] : model_.values) {
    const std::string found = rig.Get(key);
    EXPECT_TRUE(found == value ||
                (found == "error" && !rig.Objects(Kind::kBucket).empty()));
  }
}

TEST_P(Failure, VersionsAreNeverCombined) {
  Rig rig(Text());
  Fill(*rig.kvmd, model_);
  const Contents old_objects = AllContents(rig);
  const auto old_values = model_.values;
  for (auto& [key, value] : model_.values) {
    ASSERT_OK(rig.kvmd->Store(key, value = random_.Bytes(value.size())));
  }
  const Contents new_objects = AllContents(rig);
  std::map<std::string, int> outcomes;
  for (const auto& lost : Subsets(6, 1)) {
    // Any mixture, as a crash without the journal may leave.
    for (const Contents* objects : {&new_objects, &old_objects}) {
      for (const auto& [at, bytes] : *objects) {
        if (objects == &old_objects && random_.OneIn(2)) continue;
        ASSERT_OK(Store(rig.devices.all[at.device], at.key, bytes));
      }
    }
    rig.devices.Fail(lost);
    for (const auto& [key, value] : model_.values) {
      const std::string found = rig.Get(key);
      EXPECT_TRUE(found == value || found == old_values.at(key) ||
                  found == "error");
      ++outcomes[found == value ? "new" : found == "error" ? found : "old"];
    }
    rig.devices.Heal(lost);
  }
  EXPECT_GT(outcomes["old"], 0);
  EXPECT_GT(outcomes["new"], 0);
}

TEST_P(Failure, ADeviceThatMissedWritesIsNotBelieved) {
  Rig rig(Text());
  Fill(*rig.kvmd, model_);
  const Kvmd::Devices& all = rig.devices.all;
  // Reading without a device does not make it stale.
  ASSERT_OK(rig.Reopen({all.begin() + 2, all.end()}));
  ASSERT_NO_FATAL_FAILURE(model_.Check(*rig.kvmd));
  ASSERT_OK(rig.Reopen({all.begin() + 1, all.end()}));
  EXPECT_EQ(rig.kvmd->LostDevices(), std::vector<int>{0});

  rig.devices.SetMode(3, FaultyDevice::Mode::kFailingWrites);
  ASSERT_NO_FATAL_FAILURE(model_.Churn(*rig.kvmd, 100));
  rig.devices.Heal({3});
  ASSERT_OK(rig.Reopen(all));
  EXPECT_EQ(rig.kvmd->LostDevices(), (std::vector<int>{0, 3}));
  ASSERT_NO_FATAL_FAILURE(model_.Check(*rig.kvmd));
  EXPECT_TRUE(FailsWith(rig.kvmd->Rebuild(1, all[1]), "none can be spared"));
  for (const int index : {0, 3})
    ASSERT_OK(rig.kvmd->Rebuild(index, all[index]));
  model_.CheckEveryLoss(*rig.kvmd, rig.devices, 2);
}

TEST_P(Failure, AFullSetRefusesStoresAndStillDeletes) {
  Rig rig(Text(), 6,
          {.max_key_size = 16, .max_value_size = 4096, .capacity = 100 << 10});
  std::vector<std::string> values;
  Status status;
  while (status.ok()) {
    values.push_back(random_.Bytes(random_.Below(600)));
    status = rig.kvmd->Store(Model::Key(values.size() - 1), values.back());
  }
  EXPECT_TRUE(status.IsNoSpace()) << status.ToString();
  EXPECT_GT(values.size(), 100U);
  values.back() = "absent";
  for (size_t i = 0; i < values.size(); ++i) {
    ASSERT_TRUE(rig.Get(Model::Key(i)) == values[i]);
    ASSERT_OK(rig.kvmd->Delete(Model::Key(i)));
  }
  EXPECT_TRUE(rig.kvmd->LostDevices().empty());
  EXPECT_EQ(rig.CountObjects(), 0);
}

// Six drives on one power supply.
struct Rack {
  explicit Rack(bool block) {
    for (auto& drive : drives) {
      if (block) {
        drive = std::make_unique<SimulatedDisk>(power, 64 << 20);
      } else {
        drive = std::make_unique<SimulatedKvDrive>(power, kSmallLimits);
      }
    }
  }

  // Turns the power off and on, and opens the drives.
  void Boot(Random& random) {
    power.FailAfter(0);
    kvmd.reset();
    devices.assign(6, nullptr);
    power.Restore();
    for (int i = 0; i < 6; ++i) {
      drives[i]->LoseCache(random);
      EXPECT_OK(drives[i]->Open(&devices[i]));
    }
  }

  PowerSupply power;
  std::unique_ptr<SimulatedDrive> drives[6];
  Kvmd::Devices devices;
  std::unique_ptr<Kvmd> kvmd;
};

TEST_P(Failure, PowerLossLeavesTheOldValueOrTheNew) {
  const Config config = ConfigOf(Text());
  for (const bool block : {false, true}) {
    Rack rack(block);
    rack.Boot(random_);
    ASSERT_OK(Kvmd::Create(config, rack.devices, &rack.kvmd));
    Fill(*rack.kvmd, model_);
    const uint64_t rounds =
        NumberFromEnvironment("KVRAID_TEST_ROUNDS", 60) / (block ? 6 : 1);
    for (uint64_t round = 0; round < rounds; ++round) {
      SCOPED_TRACE("round " + std::to_string(round));
      rack.power.FailAfter(random_.Between(1, 200));
      std::string key;
      std::optional<std::string> value;
      const auto remember = [&] {
        model_.values.erase(key);
        if (value) model_.values[key] = *value;
      };
      for (;; remember()) {
        key = Model::Key(random_.Below(Model::kKeys));
        value = model_.NewValue();
        if (random_.OneIn(4)) value.reset();
        if (!(value ? rack.kvmd->Store(key, *value) : rack.kvmd->Delete(key))
                 .ok()) {
          break;
        }
      }
      ASSERT_FALSE(rack.power.on());

      // Recovery may be cut short too, and drives may not come back.
      rack.Boot(random_);
      rack.power.FailAfter(random_.Between(1, 60));
      Kvmd::Open(config, rack.devices, &rack.kvmd).PermitUncheckedError();
      rack.Boot(random_);
      Kvmd::Devices some = rack.devices;
      for (uint64_t i = random_.Below(3); i > 0; --i) {
        some[random_.Below(6)] = nullptr;
      }
      ASSERT_OK(Kvmd::Open(config, some, &rack.kvmd));
      std::string found;
      const Status status = rack.kvmd->Retrieve(key, &found);
      if (value ? status.ok() && found == *value : status.IsNotFound()) {
        remember();
      }
      ASSERT_NO_FATAL_FAILURE(model_.Check(*rack.kvmd));
      for (const int index : rack.kvmd->LostDevices()) {
        ASSERT_OK(rack.kvmd->Rebuild(index, rack.devices[index]));
      }
    }
    ASSERT_OK(rack.kvmd->Scrub());
    for (const auto& entry : model_.values) {
      ASSERT_OK(rack.kvmd->Delete(entry.first));
    }
    for (const auto& device : rack.devices) {
      EXPECT_EQ(device->usage().objects, stateless::kLabelCopies);
    }
  }
}

TEST_P(Failure, PowerLossWithoutTheJournalSparesOtherKeys) {
  const Config config = ConfigOf("crash_safe = false\n" + Text());
  for (int round = 0; round < 20; ++round) {
    Rack rack(/*block=*/false);
    rack.Boot(random_);
    ASSERT_OK(Kvmd::Create(config, rack.devices, &rack.kvmd));
    Fill(*rack.kvmd, model_);
    std::map<std::string, std::string> unflushed;
    for (int i = 0; i < Model::kKeys; i += 4) {
      const std::string key = Model::Key(i);
      ASSERT_OK(rack.kvmd->Store(key, unflushed[key] = model_.NewValue()));
    }
    rack.Boot(random_);
    ASSERT_OK(Kvmd::Open(config, rack.devices, &rack.kvmd));
    for (int pass = 0; pass < 2; ++pass) {
      for (const auto& [key, value] : model_.values) {
        std::string found;
        const bool ok = rack.kvmd->Retrieve(key, &found).ok();
        ASSERT_TRUE(
            (ok && found == value) ||
            (unflushed.contains(key) && (!ok || found == unflushed[key])));
      }
      rack.kvmd->Scrub().PermitUncheckedError();
    }
  }
}

TEST(Rebuild, CanBeRunAgainAfterPowerLoss) {
  Random random(TestSeed());
  Model model(random, kHugeSize);
  const Config config = ConfigOf(kModes[4].text);
  Rack rack(/*block=*/false);
  rack.Boot(random);
  ASSERT_OK(Kvmd::Create(config, rack.devices, &rack.kvmd));
  Fill(*rack.kvmd, model);
  Status status = Status::Incomplete();
  for (int changes = 1; !status.ok(); changes += 3) {
    rack.power.FailAfter(changes);
    status = rack.kvmd->Rebuild(2, rack.devices[2]);
    ASSERT_TRUE(status.ok() || !rack.power.on()) << status.ToString();
    rack.Boot(random);
    ASSERT_OK(Kvmd::Open(config, rack.devices, &rack.kvmd));
    ASSERT_NO_FATAL_FAILURE(model.Check(*rack.kvmd));
  }
  rack.kvmd.reset();
  ASSERT_OK(Kvmd::Open(config, {rack.devices.begin() + 2, rack.devices.end()},
                       &rack.kvmd));
  model.Check(*rack.kvmd);
}

TEST(Kvmd, HaltsWhenTooManyDevicesFailAndRecoversWithThem) {
  Rig rig("");
  ASSERT_OK(rig.kvmd->Store("key", "old"));
  rig.devices.Fail({0, 2, 4});
  EXPECT_TRUE(FailsWith(rig.kvmd->Store("key", "new"), "too many devices"));
  rig.devices.Heal({0, 2, 4});
  EXPECT_EQ(rig.Get("key"), "error");
  ASSERT_OK(rig.Reopen(rig.devices.all));
  EXPECT_TRUE(rig.Get("key") == "old" || rig.Get("key") == "new");
}

TEST(Kvmd, MirrorsThatWereWrittenApartAreRefused) {
  Rig rig("data = 1\nparity = 1\nmechanism = replication", 2);
  for (const auto& alone : rig.devices.all) {
    ASSERT_OK(rig.Reopen({alone}));
    ASSERT_OK(rig.kvmd->Store("key", "value"));
  }
  EXPECT_TRUE(FailsWith(rig.Reopen(rig.devices.all), "missing or stale"));
}

TEST(Kvmd, RefusesANewerFormatByName) {
  Rig rig("mechanism = replication");
  ASSERT_OK(rig.kvmd->Store("key", "value"));
  stateless::Label label;
  int copy = 0;
  ASSERT_OK(stateless::ReadLabel(rig.devices.all[0], &label, &copy));
  for (auto [at, bytes] : ContentsOf(rig, {Kind::kData, Kind::kLabel})) {
    const bool is_label = at.key.starts_with("kvmd");
    const uint32_t place = Crc32cOfNumbers(
        {is_label ? 0 : label.set_id,
         static_cast<uint64_t>(is_label ? 0 : at.device), at.key.size()});
    bytes[0] = 2;
    bytes.resize(bytes.size() - sizeof(uint32_t));
    PutFixed(&bytes, Crc32c(bytes, Crc32c(at.key, place)));
    ASSERT_OK(Store(rig.devices.all[at.device], at.key, bytes));
  }
  std::string value;
  EXPECT_TRUE(FailsWith(rig.kvmd->Retrieve("key", &value), "format version 2"));
  EXPECT_TRUE(FailsWith(rig.Reopen(rig.devices.all), "format version 2"));
}

}  // namespace
}  // namespace kvraid::testing
