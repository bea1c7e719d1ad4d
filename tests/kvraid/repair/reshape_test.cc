// Adding and removing drives, and drives of mixed sizes.

#include <atomic>
#include <optional>
#include <thread>

#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

constexpr uint64_t kMiB = 1 << 20;
// So slow that nothing moves in the background after its first step.
constexpr const char* kStalled = "rebuild_rate = 1";

class Reshape : public ::testing::TestWithParam<ArraySetup> {
 protected:
  void Start(ArraySetup setup) {
    db_.Close();
    model_.clear();
    setup.drive_size = 36 * kMiB;
    setup.settings += "\nio_timeout = 60s";
    array_.emplace(setup);
    ASSERT_OK(Open());
  }

  Status Open() {
    rocksdb::Options options = TestOptions();
    options.write_buffer_size = kMiB;
    return db_.Open(options, *array_ / "db");
  }

  Status Reopen(const std::vector<int>& missing = {}) {
    db_.Close();
    array_->Close();
    array_->SetMissing(missing);
    KVRAID_RETURN_IF_ERROR(array_->Open());
    return Open();
  }

  Status Put(uint64_t bytes) {
    constexpr int kSize = 6000;
    for (uint64_t done = 0; done < bytes; done += kSize) {
      const std::string key = KeyOf(static_cast<int>(model_.size()));
      std::string value = random_.Bytes(kSize);
      KVRAID_RETURN_IF_ERROR(db_->Put({}, key, value));
      model_[key] = std::move(value);
    }
    return db_->SyncWAL();
  }

  // Returns the bytes of values that it then holds.
  uint64_t FillUp() {
    const Status status = Put(UINT64_MAX);
    EXPECT_TRUE(status.IsNoSpace()) << status.ToString();
    return model_.size() * model_.begin()->second.size();
  }

  Maintenance& maintenance() { return array_->array().maintenance(); }

  Status Add(const std::vector<int>& drives, uint64_t size = 0,
             bool spare = false) {
    Addition addition{.options = {size}, .spare = spare};
    for (const int drive : drives)
      addition.devices.push_back(array_->DrivePath(drive));
    return maintenance().Add(addition);
  }

  Status Remove(int drive) {
    uint64_t id = 0;
    KVRAID_RETURN_IF_ERROR(
        maintenance().BeginRemoval(array_->DrivePath(drive), &id));
    return maintenance().AwaitRemoval(id, IgnoreProgress);
  }

  Status Replace(int old_drive, int new_drive, uint64_t size) {
    RepairReport report;
    return maintenance().Replace(array_->DrivePath(old_drive),
                                 array_->DrivePath(new_drive), {size},
                                 IgnoreProgress, &report);
  }

  void SetRate(const std::string& rate) {
    ArrayOptions options = array_->array().options();
    ASSERT_OK(options.Set("rebuild_rate", rate));
    array_->mount()->ChangeOptions(options);
  }

  // The drives that have slots.
  std::vector<int> Members() {
    const ArrayReport report = array_->array().Report();
    std::vector<int> drives;
    for (int slot = 0; slot < report.slots; ++slot) {
      const std::string& path = report.members[slot].path;
      if (!report.members[slot].vacant())
        drives.push_back(std::stoi(path.substr(path.rfind("drive") + 5)));
    }
    return drives;
  }

  // Nothing is missing or left over, and as many drives as parity can go.
  void ExpectProtected() {
    ASSERT_OK(Reopen());
    SetRate("0");
    RepairReport scrubbed;
    ASSERT_OK(maintenance().Scrub(IgnoreProgress, &scrubbed));
    for (const RepairReport::OfMember& member : scrubbed.members)
      EXPECT_EQ(member.chunks_written, 0);
    const ArrayReport report = array_->array().Report();
    EXPECT_EQ(report.state, ArrayReport::State::kHealthy);
    for (const std::string& event : report.events)
      EXPECT_EQ(event.find("nothing refers to"), std::string::npos) << event;
    ExpectReadableWithoutAny(Members(), report.geometry.parity);
  }

  void ExpectReadableWithoutAny(std::vector<int> drives, int count) {
    std::vector<int> missing;
    for (; count > 0; --count) {
      std::swap(drives[random_.Below(drives.size())], drives.back());
      missing.push_back(drives.back());
      drives.pop_back();
    }
    db_.Close();
    array_->Close();
    array_->SetMissing(missing);
    ASSERT_OK(array_->Open());
    ASSERT_OK(db_.OpenForReadOnly(TestOptions(), *array_ / "db"));
    EXPECT_TRUE(Holds(db_.get(), model_));
    ASSERT_OK(Reopen());
  }

  Random random_{TestSeed()};
  std::optional<TestArray> array_;
  Database db_;
  Contents model_;
};

TEST_P(Reshape, SpreadsOverNewDrivesAndDrainsOldOnesBesideAWriter) {
  Start(GetParam());
  const int width = GetParam().geometry.width();
  ASSERT_OK(Put(12 * kMiB));
  std::atomic<bool> stop = false;
  Contents rewritten;
  std::thread writer([&, random = Random(random_.Next())]() mutable {
    while (!stop) {
      EXPECT_OK(Fill(db_.get(), random, random.Below(1500), 5, 3000, 9000,
                     &rewritten));
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
  });
  EXPECT_OK(Add({width, width + 1, width + 2}));
  EXPECT_OK(maintenance().Rebalance(IgnoreProgress));
  const std::vector<uint64_t> used = array_->array().Report().slot_used;
  EXPECT_GT(std::ranges::min(used), std::ranges::max(used) * 2 / 3);
  EXPECT_OK(Remove(0));
  EXPECT_OK(Remove(width + 1));
  EXPECT_OK(Add({width + 3}));
  EXPECT_OK(Remove(1));
  stop = true;
  writer.join();
  for (const auto& [key, value] : rewritten) model_[key] = value;
  EXPECT_TRUE(Holds(db_.get(), model_));
  EXPECT_EQ(Members().size(), width + 1);

  std::shared_ptr<Device> removed;
  ASSERT_OK(array_->drive(1).Open(&removed));
  EXPECT_OK(removed->List([](std::string_view key) { ADD_FAILURE() << key; }));
  removed.reset();
  ExpectProtected();
}

TEST_P(Reshape, IsProtectedWhereverThePowerFailsAndGoesOn) {
  const int width = GetParam().geometry.width();
  Start(GetParam());
  ASSERT_OK(Put(3 * kMiB));
  // Each drive is added, and then another is removed, in ever longer tries.
  const auto persist = [&](const std::function<Status()>& begin,
                           size_t members) {
    for (int64_t changes = 1;;
         changes += 1 + static_cast<int64_t>(random_.Below(changes / 2 + 2))) {
      SCOPED_TRACE(changes);
      array_->power().FailAfter(changes);
      if (begin().ok())
        maintenance().Rebalance(IgnoreProgress).PermitUncheckedError();
      const bool ended = array_->power().on();
      if (!ended) {
        db_.Close();
        array_->Close();
        array_->LoseCaches(random_);
      }
      array_->power().Restore();
      if (ended) break;
      ASSERT_OK(Reopen());
      EXPECT_EQ(array_->array().Report().state, ArrayReport::State::kHealthy);
    }
    EXPECT_EQ(Members().size(), members);
  };
  ASSERT_OK(Add({width}, 0, /*spare=*/true));
  persist([&] { return Add({width}); }, width + 1);
  ExpectProtected();
  persist(
      [&] {
        const std::string path = array_->DrivePath(0);
        return maintenance().HasMember(path) ? maintenance().BeginRemoval(path)
                                             : Status::OK();
      },
      width);
  ExpectProtected();
}

INSTANTIATE_TEST_SUITE_P(
    Arrays, Reshape,
    ::testing::Values(
        ArraySetup{"Block", DriveKind::kBlock, {}, "discard = yes"},
        ArraySetup{"KeyValue", DriveKind::kKeyValue, {3, 2}},
        ArraySetup{"Mirror", DriveKind::kMemory, {1, 1}}),
    SetupName);

TEST_F(Reshape, GivesAFullArrayRoomAtOnce) {
  Start({.settings = kStalled});
  const uint64_t before = FillUp();
  ASSERT_OK(Add({6}));
  EXPECT_GT(array_->array().Report().space.available, before / 8);
  EXPECT_GT(FillUp(), before + before / 8);
  ExpectProtected();
}

TEST_F(Reshape, GoesOnByItselfAfterItWasStopped) {
  Start({.settings = kStalled, .extra_slots = 1});
  ASSERT_OK(Put(30 * kMiB));
  ASSERT_OK(Add({7}));
  ASSERT_OK(maintenance().BeginRemoval(array_->DrivePath(2)));
  EXPECT_TRUE(maintenance()
                  .Rebalance([](uint64_t done, uint64_t) { return done == 0; })
                  .IsAborted());
  ExpectReadableWithoutAny(Members(), 2);
  EXPECT_EQ(Members().size(), 8);

  SetRate("0");
  EXPECT_TRUE(Eventually([&] { return Members().size() == 7; }));
  EXPECT_TRUE(Eventually([&] {
    const std::vector<uint64_t> used = array_->array().Report().slot_used;
    return used[7] > used[0] * 3 / 4;
  }));
  ExpectProtected();
}

TEST_F(Reshape, UsesMixedSizesAsFullyAsTheGeometryAllows) {
  Start({.geometry = {2, 1}});
  const uint64_t small = array_->array().Report().members[0].capacity;
  // It has one chunk of each group, and the three small ones share the other
  // two.
  ASSERT_OK(Add({3}, 144 * kMiB));
  SpaceReport space = array_->array().Report().space;
  EXPECT_EQ(space.capacity, small * 9 / 2);
  EXPECT_EQ(space.unused, 144 * kMiB - small * 3 / 2);
  EXPECT_GT(FillUp(), space.capacity * 2 / 3 * 3 / 4);

  ASSERT_OK(Add({4}, space.lacking / 2));
  ASSERT_OK(Add({5}, space.lacking / 2));
  space = array_->array().Report().space;
  EXPECT_EQ(space.unused, 0);
  EXPECT_GT(FillUp(), space.capacity * 2 / 3 * 3 / 4);
  ExpectProtected();
}

// The next open chooses larger chunks, and needs larger reserves for them.
TEST_F(Reshape, OpensAndDeletesAfterItGrewManyTimesOverAndWasFilled) {
  Start({.geometry = {1, 1}});
  const uint64_t before = FillUp();
  ASSERT_OK(Replace(0, 2, 288 * kMiB));
  EXPECT_GT(array_->array().Report().space.unused, 200 * kMiB);
  ASSERT_OK(Replace(1, 3, 288 * kMiB));
  EXPECT_GT(FillUp(), 8 * before);
  ASSERT_OK(Reopen());
  while (model_.size() > 20'000) {
    ASSERT_OK(db_->Delete({}, model_.rbegin()->first));
    model_.erase(std::prev(model_.end()));
  }
  EXPECT_OK(Put(20 * kMiB));
  EXPECT_TRUE(Holds(db_.get(), model_));
}

TEST_F(Reshape, RefusesARemovalThatTheOthersCannotBear) {
  Start({});
  EXPECT_TRUE(FailsWith(Remove(0), "needs 6 devices"));
  ASSERT_OK(Add({6}));
  FillUp();
  const Status status = Remove(0);
  EXPECT_TRUE(status.IsNoSpace());
  EXPECT_TRUE(FailsWith(status, "cannot hold its data"));
  for (const MemberReport& member : array_->array().Report().members)
    EXPECT_EQ(member.intent, MemberIntent::kNone) << member.path;
  EXPECT_TRUE(FailsWith(Remove(9), "is not a device of the array"));
}

TEST_F(Reshape, KeepsRoomForWhatIsStillToBeDrained) {
  Start({.settings = kStalled, .extra_slots = 1});
  ASSERT_OK(Put(60 * kMiB));
  ASSERT_OK(maintenance().BeginRemoval(array_->DrivePath(3)));
  FillUp();
  SetRate("0");
  ASSERT_OK(maintenance().Rebalance(IgnoreProgress));
  EXPECT_EQ(Members().size(), 6);
  ExpectProtected();
}

TEST_F(Reshape, RemovesADeadDriveAndIsWholeAgain) {
  Start({.extra_slots = 1});
  ASSERT_OK(Put(20 * kMiB));
  ASSERT_OK(Reopen({4}));
  ASSERT_OK(Put(kMiB));
  ASSERT_OK(Remove(4));
  EXPECT_EQ(array_->array().Report().state, ArrayReport::State::kHealthy);
  EXPECT_EQ(db_.Property("kvraid.degraded-devices"), 0);
  ExpectProtected();
}

TEST_F(Reshape, LetsALeavingDriveStayAndSparesComeAndGo) {
  Start({.settings = kStalled, .extra_slots = 1});
  ASSERT_OK(Put(20 * kMiB));
  ASSERT_OK(maintenance().BeginRemoval(array_->DrivePath(3)));
  EXPECT_TRUE(FailsWith(Add({3}, 0, /*spare=*/true), "cannot be a spare"));
  ASSERT_OK(Add({3}));
  SetRate("0");
  ASSERT_OK(Add({7, 8}, 0, /*spare=*/true));
  ASSERT_OK(Remove(7));
  EXPECT_EQ(Members().size(), 7);
  ASSERT_OK(Reopen({5}));
  SetRate("0");
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(Members(), (std::vector<int>{0, 1, 2, 3, 4, 8, 6}));
  ExpectProtected();
}

TEST_F(Reshape, PutsNoDriveInThePlaceOfOneWhoseDataItCannotHold) {
  Start({.geometry = {1, 1}, .spares = 1});
  ASSERT_OK(Add({3, 4}, 108 * kMiB));
  ASSERT_OK(Put(110 * kMiB));
  EXPECT_TRUE(FailsWith(Replace(3, 5, 36 * kMiB), "too small"));
  ASSERT_OK(Reopen({3}));
  ASSERT_OK(array_->Rebuild());
  EXPECT_EQ(array_->array().Report().state, ArrayReport::State::kDegraded);
  ASSERT_OK(Add({6}, 108 * kMiB, /*spare=*/true));
  ASSERT_OK(array_->Rebuild());
  ExpectProtected();
}

}  // namespace
}  // namespace kvraid::testing
