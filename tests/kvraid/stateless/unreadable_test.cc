// What cannot be read now is not gone: it comes back when the devices do.

#include "tests/kvraid/stateless/ruled_rig.h"

namespace kvraid::testing {
namespace {

using stateless::Address;

const std::vector<int> kAll = {0, 1, 2, 3, 4, 5};

// A split value has had three of its six shards replaced, so only the journal
// can make it whole. The record is on devices 0, 1 and 2.
class CutShort : public ::testing::Test {
 protected:
  void SetUp() override {
    ASSERT_OK(rig_.kvmd->Store("key", "old value"));
    ASSERT_OK(rig_.Reopen(rig_.devices.all));
    rig_.SetRule({0, 1, 2}, [](Op op, Kind kind) {
      return op == Op::kStore && kind == Kind::kData ? Status::IOError("cut")
                                                     : Status::OK();
    });
    ASSERT_TRUE(FailsWith(rig_.kvmd->Store("key", "new value"), "too many"));
    rig_.SetRule(kAll, nullptr);
  }

  RuledRig rig_{""};
};

TEST_F(CutShort, ADamagedRecordWaitsForTheDevicesThatAreAway) {
  rig_.Flip(Kind::kJournal, {2});
  const auto before = rig_.Everything();
  EXPECT_TRUE(FailsWith(rig_.ReopenWithout({0, 1}), "devices 0, 1, 2"));
  EXPECT_TRUE(rig_.Everything() == before);
  ASSERT_OK(rig_.Reopen(rig_.devices.all));
  EXPECT_EQ(rig_.Get("key"), "new value");
  EXPECT_TRUE(rig_.kvmd->LostDevices().empty());
  EXPECT_TRUE(rig_.Objects(Kind::kJournal).empty());
}

TEST_F(CutShort, OnlyTheOperatorGivesUpARecordWithEveryCopyDamaged) {
  rig_.Flip(Kind::kJournal, kAll);
  EXPECT_TRUE(FailsWith(rig_.Reopen(rig_.devices.all), "abandon_unreadable"));
  rig_.config = ConfigOf("abandon_unreadable = true");
  ASSERT_OK(rig_.Reopen(rig_.devices.all));
  EXPECT_EQ(rig_.Get("key"), "error");
  EXPECT_TRUE(rig_.Objects(Kind::kJournal).empty());
}

// The first release wrote no marks, whose names are a single byte.
TEST_F(CutShort, ARecordWithoutAMarkIsFinishedToo) {
  for (const Address& at : rig_.Objects(Kind::kJournal)) {
    if (at.key.size() > 1 + stateless::kKeySuffixSize) continue;
    ASSERT_OK(Delete(rig_.devices.all[at.device], at.key));
  }
  ASSERT_OK(rig_.ReopenWithout({0, 1}));
  EXPECT_EQ(rig_.Get("key"), "new value");
}

TEST(Unreadable, ATornRecordThatWasNeverBegunNeedsNoDevice) {
  RuledRig rig("");
  ASSERT_OK(rig.kvmd->Store("key", "old value"));
  ASSERT_OK(rig.Reopen(rig.devices.all));
  // Only device 2 takes the record, and then the labels cannot be written.
  bool cut = false;
  rig.SetRule({0, 1, 3}, [&](Op op, Kind kind) {
    cut = cut || (op == Op::kStore && kind == Kind::kJournal);
    return cut ? Status::IOError("cut") : Status::OK();
  });
  ASSERT_TRUE(FailsWith(rig.kvmd->Store("key", "new value"), "too many"));
  rig.SetRule(kAll, nullptr);
  ASSERT_EQ(rig.Objects(Kind::kJournal).size(), 1U);
  rig.Flip(Kind::kJournal, {2});
  ASSERT_OK(rig.ReopenWithout({0, 1}));
  EXPECT_EQ(rig.Get("key"), "old value");
}

class UnreadableValue : public ::testing::TestWithParam<Mode> {
 protected:
  void SetUp() override { ASSERT_OK(rig_.kvmd->Store(key_, "value")); }

  RuledRig rig_{GetParam().text};
  const std::string key_ = KeyAt(0);
};
INSTANTIATE_TEST_SUITE_P(Kvmd, UnreadableValue, ::testing::ValuesIn(kModes),
                         ModeName);

TEST_P(UnreadableValue, AReadNamesTheDevicesWhateverTheyAnswer) {
  for (const Status& answer :
       {Status::IOError(), Status::TimedOut(), Status::NoSpace(),
        Status::NotSupported(), Status::Corruption()}) {
    rig_.Refuse(kAll, Op::kRetrieve, answer);
    const Status status = rig_.Read(key_);
    EXPECT_TRUE(FailsWith(status, "devices 0, 1, 2"));
    EXPECT_EQ(status.code(),
              answer.IsCorruption() ? Status::kCorruption : Status::kIOError);
    EXPECT_FALSE(status.IsNoSpace());
  }
}

TEST_P(UnreadableValue, ARebuildThatCouldNotReadItAdmitsNoDevice) {
  ASSERT_OK(rig_.ReopenWithout({0}));
  ASSERT_OK(rig_.kvmd->Delete("other"));
  rig_.Refuse({1, 2, 3, 4, 5}, Op::kRetrieve, Status::IOError("for now"));
  const Status status = rig_.kvmd->Rebuild(0, rig_.devices.Replace(0));
  EXPECT_TRUE(status.IsIOError() && FailsWith(status, "1, 2"))
      << status.ToString();
  EXPECT_EQ(rig_.kvmd->LostDevices(), std::vector<int>{0});
  EXPECT_EQ(rig_.Get(key_), "error");
  rig_.SetRule({1, 2, 3, 4, 5}, nullptr);
  ASSERT_OK(rig_.kvmd->Rebuild(0, rig_.devices.all[0]));
  EXPECT_EQ(rig_.Get(key_), "value");
}

TEST_P(UnreadableValue, MaintenanceGivesUpNoDeviceThatItNeeds) {
  // Two devices are away, and what could stand in for them is damaged.
  rig_.Flip(Kind::kData, {2});
  rig_.Flip(Kind::kHolder, kAll);
  ASSERT_OK(rig_.ReopenWithout({0, 1}));
  ASSERT_EQ(rig_.Get(key_), "error");
  const auto before = rig_.Everything();
  EXPECT_TRUE(FailsWith(rig_.kvmd->Scrub(), "devices 0, 1"));
  EXPECT_TRUE(FailsWith(rig_.kvmd->Rebuild(0, rig_.devices.all[0]), key_));
  EXPECT_TRUE(rig_.Everything() == before);
  ASSERT_OK(rig_.Reopen(rig_.devices.all));
  EXPECT_EQ(rig_.Get(key_), "value");

  // Deleting the key is the operator's way to give it up.
  ASSERT_OK(rig_.ReopenWithout({0, 1}));
  ASSERT_OK(rig_.kvmd->Delete(key_));
  EXPECT_OK(rig_.kvmd->Rebuild(0, rig_.devices.all[0]));
}

TEST_P(UnreadableValue, TheOperatorMayHaveARebuildGiveItUp) {
  rig_.config.abandon_unreadable = true;
  ASSERT_OK(rig_.ReopenWithout({0}));
  rig_.SetRule({1, 2, 3, 4, 5}, [](Op op, Kind kind) {
    return op == Op::kRetrieve && kind <= Kind::kHolder ? Status::IOError()
                                                        : Status::OK();
  });
  const Status status = rig_.kvmd->Rebuild(0, rig_.devices.all[0]);
  EXPECT_TRUE(status.IsCorruption() && FailsWith(status, key_))
      << status.ToString();
  EXPECT_TRUE(rig_.kvmd->LostDevices().empty());
}

TEST_P(UnreadableValue, AWorkingDeviceIsReadBeforeItIsReplaced) {
  rig_.Flip(Kind::kData, {1, 2});
  rig_.Flip(Kind::kHolder, kAll);
  ASSERT_OK(rig_.kvmd->Rebuild(0, rig_.devices.all[0]));
  EXPECT_EQ(rig_.Get(key_), "value");
}

TEST_P(UnreadableValue, DevicesThatSayTheyAreFullLoseNothing) {
  for (int count = 1; count <= 6; ++count) {
    RuledRig rig(GetParam().text);
    Random random(TestSeed());
    Model model(random, 5000);
    Fill(*rig.kvmd, model);
    const std::vector<int> full(kAll.begin(), kAll.begin() + count);
    rig.Refuse(full, Op::kStore, Status::NoSpace("thin volume"));
    Status status;
    std::string key;
    for (int i = 0; i < Model::kKeys && status.ok(); ++i) {
      status = rig.kvmd->Store(key = Model::Key(i), "new");
      if (status.ok()) model.values[key] = "new";
    }
    // NoSpace would promise that nothing has changed.
    EXPECT_TRUE(count <= 2 ? IsOk(status)
                           : FailsWith(status, "again: devices "));
    EXPECT_FALSE(status.IsNoSpace());
    rig.SetRule(full, nullptr);
    ASSERT_OK(rig.Reopen(rig.devices.all));
    if (rig.Get(key) == "new") model.values[key] = "new";
    ASSERT_NO_FATAL_FAILURE(model.Check(*rig.kvmd));
  }
}

// One stripe of keys on devices 0 to 3, with its parity on 4 and 5.
class OneStripe : public ::testing::TestWithParam<Mode> {
 protected:
  void SetUp() override {
    for (int home = 0; home < 4; ++home) {
      rig_.kvmd->StoreAsync(KeyAt(home), ValueAt(home),
                            [](const Status& status) { EXPECT_OK(status); });
    }
    ASSERT_OK(rig_.kvmd->Flush());
    rig_.config.pack_wait = {};
    ASSERT_OK(rig_.Reopen(rig_.devices.all));
  }

  static std::string ValueAt(int home) { return "value" + KeyAt(home); }

  void ExpectValuesAt(const std::vector<int>& homes) {
    for (const int home : homes)
      EXPECT_EQ(rig_.Get(KeyAt(home)), ValueAt(home));
  }

  RuledRig rig_{std::string("pack_wait_us = 10000000\n") + GetParam().text};
};
INSTANTIATE_TEST_SUITE_P(Kvmd, OneStripe,
                         ::testing::Values(kModes[2], kModes[3]), ModeName);

TEST_P(OneStripe, NoNeighbourTakesWhatADamagedKeyNeeds) {
  rig_.Flip(Kind::kData, {0, 1, 2});
  EXPECT_TRUE(FailsWith(rig_.kvmd->Store(KeyAt(3), "new"), "devices 0, 1, 2"));
  EXPECT_TRUE(FailsWith(rig_.kvmd->Delete(KeyAt(3)), "in the same stripe"));
  EXPECT_TRUE(FailsWith(rig_.kvmd->Scrub(), "could not be restored"));
  rig_.Flip(Kind::kData, {2});
  ExpectValuesAt({0, 1, 2, 3});
}

TEST_P(OneStripe, NorWhenItsDevicesTimeOut) {
  rig_.SetRule({0, 1, 2}, [](Op op, Kind kind) {
    return op == Op::kRetrieve && kind == Kind::kData ? Status::TimedOut()
                                                      : Status::OK();
  });
  EXPECT_TRUE(FailsWith(rig_.kvmd->Store(KeyAt(3), "new"), "devices 0, 1, 2"));
  rig_.SetRule({2}, nullptr);
  ExpectValuesAt({0, 1, 2, 3});
}

TEST_P(OneStripe, ADamagedKeyLeavesTheParityToTheOthers) {
  rig_.Flip(Kind::kData, {0, 1, 2});
  ASSERT_OK(rig_.kvmd->Delete(KeyAt(0)));
  ASSERT_OK(rig_.kvmd->Store(KeyAt(0), ValueAt(0)));
  // The old stripe can use the same bytes again, but has no claim on the key.
  ExpectValuesAt({0, 1, 2, 3});
  for (int home = 3; home >= 0; --home) {
    ASSERT_OK(rig_.kvmd->Delete(KeyAt(home)));
  }
  EXPECT_EQ(rig_.CountObjects(), 0U);
}

TEST_P(OneStripe, AWriteThatFailsLeavesAbsentDevicesTheirPlace) {
  rig_.Flip(Kind::kData, {2});
  ASSERT_OK(rig_.ReopenWithout({0, 1}));
  const auto before = rig_.Everything();
  EXPECT_TRUE(FailsWith(rig_.kvmd->Store(KeyAt(3), "new"), "devices 0, 1, 2"));
  EXPECT_TRUE(rig_.Everything() == before);
  ASSERT_OK(rig_.Reopen(rig_.devices.all));
  ExpectValuesAt({0, 1, 2, 3});
}

class OnePackedStripe : public OneStripe {};
INSTANTIATE_TEST_SUITE_P(Kvmd, OnePackedStripe, ::testing::Values(kModes[2]),
                         ModeName);

TEST_P(OnePackedStripe, AKeyWhoseStripeCannotBeFoundStillProtectsIt) {
  // The clones of the key on device 0 are on 1, 2 and 3.
  ASSERT_OK(rig_.ReopenWithout({2, 3}));
  rig_.Flip(Kind::kClone, {1});
  EXPECT_TRUE(FailsWith(rig_.kvmd->Store(KeyAt(0), "new"), "devices 1, 2, 3"));
  ExpectValuesAt({0, 1, 2, 3});
  ASSERT_OK(rig_.kvmd->Scrub());
  EXPECT_OK(rig_.kvmd->Store(KeyAt(0), "new"));
  ExpectValuesAt({1, 2, 3});
}

TEST(Unreadable, AFinderObjectIsNotRewrittenWithoutItsWayToAStripe) {
  RuledRig rig("mechanism = stripefinder");
  const std::string key = KeyAt(0);
  ASSERT_OK(rig.kvmd->Store(key, "value"));
  const std::vector<Address> holders = rig.Objects(Kind::kHolder);
  // Only the finder object on device 3 is read, and no stripe record is.
  rig.SetRule(kAll, [](Op op, Kind kind) {
    return op == Op::kRetrieve && kind == Kind::kHolder ? Status::IOError()
                                                        : Status::OK();
  });
  rig.Refuse({1, 2}, Op::kRetrieve, Status::IOError());
  ASSERT_OK(rig.kvmd->Store(KeyAt(0, "other"), "value"));
  rig.SetRule(kAll, nullptr);
  rig.Flip(Kind::kBucket, {3});
  for (const Address& holder : holders) {
    rig.SetRule({0, holder.device}, [](Op op, Kind kind) {
      return op == Op::kRetrieve && kind != Kind::kBucket ? Status::IOError()
                                                          : Status::OK();
    });
    EXPECT_EQ(rig.Get(key), "value") << holder.device;
    rig.SetRule(kAll, nullptr);
  }
}

TEST(Unreadable, AKeyWhoseClonesWereLostIsNotAbsentAfterARebuild) {
  RuledRig rig("mechanism = packing\nmetadata_clones = 2");
  const std::string key = KeyAt(0);
  ASSERT_OK(rig.kvmd->Store(key, "value"));
  ASSERT_OK(rig.ReopenWithout({1, 2}));
  EXPECT_OK(rig.kvmd->Rebuild(1, rig.devices.all[1]));
  rig.Refuse({0}, Op::kRetrieve, Status::IOError());
  EXPECT_EQ(rig.Get(key), "value");
}

TEST(Unreadable, AStoreFailsIfItsOnlyDeviceDoes) {
  RuledRig rig("mechanism = hashing\ncrash_safe = false");
  rig.Refuse({4}, Op::kStore, Status::IOError());
  EXPECT_TRUE(FailsWith(rig.kvmd->Store(KeyAt(4), "value"), "device 4"));
}

TEST(Unreadable, AFullDeviceWithOnlyCopiesIsNotGivenUp) {
  for (const char* text :
       {"mechanism = hashing", "mechanism = replication\nreplicas = 1"}) {
    RuledRig rig(text);
    ASSERT_OK(rig.kvmd->Store(KeyAt(4), "value"));
    rig.Refuse({4}, Op::kStore, Status::NoSpace("thin volume"));
    EXPECT_TRUE(
        FailsWith(rig.kvmd->Store(KeyAt(4, "other"), "value"), "device 4"));
    rig.SetRule({4}, nullptr);
    // Nor does a scrub give it up while it is away.
    ASSERT_OK(rig.Reopen(rig.devices.all));
    ASSERT_OK(rig.ReopenWithout({4}));
    EXPECT_TRUE(FailsWith(rig.kvmd->Scrub(), "device 4"));
    ASSERT_OK(rig.Reopen(rig.devices.all));
    EXPECT_EQ(rig.Get(KeyAt(4)), "value");
  }
}

TEST(Unreadable, ALabelThatCannotBeReadIsNotABlankDevice) {
  const auto unreadable = [](Op, Kind) { return Status::IOError("for now"); };
  RuledRig rig("");
  rig.SetRule({1, 3, 4}, unreadable);
  EXPECT_TRUE(FailsWith(rig.Reopen(rig.devices.all), "devices 1, 3, 4"));
  rig.SetRule(kAll, unreadable);
  EXPECT_TRUE(rig.Reopen(rig.devices.all).IsIOError());

  // It may be the one that knows the other half of a mirror to be stale.
  RuledRig mirror("data = 1\nparity = 1\nmechanism = replication", 2);
  ASSERT_OK(mirror.ReopenWithout({0}));
  ASSERT_OK(mirror.kvmd->Store("key", "value"));
  mirror.SetRule({1}, unreadable);
  EXPECT_TRUE(FailsWith(mirror.Reopen(mirror.devices.all), "device 1"));
}

}  // namespace
}  // namespace kvraid::testing
