// These tests create, assemble and destroy arrays of files. The refusals that
// the command's own tests make are not repeated.

#include "kvraid/setup/create.h"

#include <algorithm>
#include <filesystem>
#include <set>

#include "kvraid/array.h"
#include "kvraid/setup/destroy.h"
#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

namespace fs = std::filesystem;
using Paths = std::vector<std::string>;

// A device that passes every check, and then cannot be formatted.
class Unformattable : public NewDevice {
 public:
  explicit Unformattable(std::unique_ptr<NewDevice> inner)
      : inner_(std::move(inner)) {}

  DeviceLimits limits() const override { return inner_->limits(); }
  Status Format(std::shared_ptr<Device>* /*device*/) override {
    return Status::IOError("the drive has died");
  }

 private:
  const std::unique_ptr<NewDevice> inner_;
};

class Creating : public ::testing::Test {
 protected:
  // Two data devices, one of parity, and a spare.
  ArrayPlan PlanFor(const std::string& prefix) const {
    return {.geometry = {2, 1},
            .devices = {host_ / (prefix + "0"), host_ / (prefix + "1"),
                        host_ / (prefix + "2")},
            .spares = {host_ / (prefix + "3")},
            .new_device = {.file_size = kMinDeviceSize}};
  }
  // The array has the directory "mark".
  void Create() {
    ASSERT_OK(CreateArray(path_, plan_));
    std::unique_ptr<Array> array;
    ASSERT_OK(Array::Open(path_, {}, &array));
    ASSERT_OK(array->volume().MakeDirectory("mark"));
  }
  // Expects that array, and returns where its members are.
  Paths OpenAndListMembers() const {
    std::unique_ptr<Array> array;
    EXPECT_OK(Array::Open(path_, {}, &array));
    if (!array) return {};
    PathInfo info;
    EXPECT_OK(array->volume().Stat("mark", &info));
    Paths paths;
    for (const MemberReport& member : array->membership().Report())
      paths.push_back(member.present ? member.path : "absent");
    return paths;
  }
  std::set<fs::path> Files() const {
    return {fs::recursive_directory_iterator(host_.path()), {}};
  }

  const TempDirectory host_;
  const std::string path_ = host_ / "new/array";
  ArrayPlan plan_ = PlanFor("d");
  const Paths members_ = {host_ / "d0", host_ / "d1", host_ / "d2",
                          host_ / "d3"};
};

TEST_F(Creating, GivesTheArrayThatWasPlanned) {
  plan_.settings = "gc_threshold = 71\n";
  ASSERT_NO_FATAL_FAILURE(Create());
  EXPECT_EQ(OpenAndListMembers(), members_);
  std::unique_ptr<Array> array;
  ASSERT_OK(Array::Open(path_, {}, &array));
  const ArrayReport report = array->Report();
  EXPECT_EQ(report.state, ArrayReport::State::kHealthy);
  EXPECT_EQ(report.geometry, plan_.geometry);
  EXPECT_EQ(report.members.back().state, MemberState::kSpare);
  EXPECT_EQ(*array->options().gc_threshold, 71U);
}

TEST_F(Creating, LeavesNothingBehindWhenItRefuses) {
  ASSERT_OK(CreateArray(host_ / "other", PlanFor("o")));
  fs::create_directory(host_ / "empty");
  fs::create_symlink(host_ / "o0", host_ / "link");
  const std::set<fs::path> before = Files();
  const auto expect_refusal = [&](const std::string& path, const Paths& spares,
                                  std::string_view cause) {
    ArrayPlan plan = plan_;
    plan.spares = spares;
    EXPECT_TRUE(FailsWith(CreateArray(path, plan), cause));
    EXPECT_EQ(Files(), before) << cause;
  };
  // The spares are looked at last, when the other files have been made.
  for (const std::string& path : {path_, host_ / "empty"}) {
    expect_refusal(path, {host_ / "o0"}, "part of a KVRAID");
    expect_refusal(path, {host_ / "o0", host_ / "link"}, "duplicate");
    expect_refusal(path, {path + "/spare"}, "safe to lose");
    expect_refusal(path, Paths(kMaxMembers, host_ / "d3"), "too many devices");
  }
  expect_refusal(host_ / "other/below", {}, "lies inside the array");
  expect_refusal(host_ / "other", {}, "is an array already");
  std::unique_ptr<Array> other;
  ASSERT_OK(Array::Open(host_ / "other", {}, &other));
  EXPECT_EQ(other->Report().state, ArrayReport::State::kHealthy);
}

TEST_F(Creating, LeavesNothingBehindWhenTheLastDeviceFails) {
  DeviceSource source;
  source.prepare = [&](const std::string& path, const NewDeviceOptions& options,
                       std::unique_ptr<NewDevice>* prepared) {
    KVRAID_RETURN_IF_ERROR(PrepareDevice(path, options, prepared));
    if (path == members_.back())
      *prepared = std::make_unique<Unformattable>(std::move(*prepared));
    return Status::OK();
  };
  EXPECT_TRUE(FailsWith(CreateArray(path_, plan_, source), "has died"));
  EXPECT_EQ(Files(), std::set<fs::path>{});
}

using Assembling = Creating;

TEST_F(Assembling, PutsEachDeviceInItsSlotFromAnyOrder) {
  ASSERT_NO_FATAL_FAILURE(Create());
  Paths order = plan_.devices;
  size_t turn = 0;
  do {
    Paths paths = order;
    paths.insert(paths.begin() + turn++ % members_.size(), plan_.spares[0]);
    fs::remove_all(path_);
    ASSERT_OK(AssembleArray(path_, paths));
    ASSERT_EQ(OpenAndListMembers(), members_);
  } while (std::ranges::next_permutation(order).found);
}

TEST_F(Assembling, KeepsTheOptionsAndThePathOfADeviceThatMayReturn) {
  plan_.settings = "# An operator's note.\n";
  ASSERT_NO_FATAL_FAILURE(Create());
  fs::rename(members_[1], host_ / "aside");
  ASSERT_OK(AssembleArray(path_, members_));
  EXPECT_EQ(OpenAndListMembers().at(1), "absent");
  fs::rename(host_ / "aside", members_[1]);
  EXPECT_EQ(OpenAndListMembers(), members_);
  EXPECT_TRUE(Contains(ReadFile(path_ + "/kvraid.options"), plan_.settings));
}

TEST_F(Assembling, DoesNotTakeOverTheDirectoryOfAnotherArray) {
  ASSERT_NO_FATAL_FAILURE(Create());
  ASSERT_OK(CreateArray(host_ / "other", PlanFor("o")));
  EXPECT_TRUE(FailsWith(AssembleArray(path_, PlanFor("o").devices),
                        "names another array"));
  EXPECT_EQ(OpenAndListMembers(), members_);
}

using Destroying = Creating;

TEST_F(Destroying, RefusesAnOpenArrayAndFreesTheDevicesOfAClosedOne) {
  ASSERT_NO_FATAL_FAILURE(Create());
  DestroyReport report;
  {
    std::unique_ptr<Array> array;
    ASSERT_OK(Array::Open(path_, {}, &array));
    EXPECT_TRUE(DestroyArray(path_, &report).IsBusy());
  }
  EXPECT_EQ(OpenAndListMembers(), members_);

  ASSERT_OK(DestroyArray(path_, &report));
  EXPECT_EQ(report.erased, members_);
  EXPECT_EQ(report.absent, Paths{});
  EXPECT_TRUE(fs::is_empty(path_));
  EXPECT_FALSE(AssembleArray(path_, members_).ok());
  EXPECT_OK(CreateArray(path_, plan_));  // It needs no force.
}

TEST_F(Destroying, NamesWhatIsAbsentAndSparesAnotherArraysDevice) {
  ASSERT_NO_FATAL_FAILURE(Create());
  Paths others = PlanFor("o").devices;
  ASSERT_OK(CreateArray(host_ / "other", PlanFor("o")));
  fs::remove(members_[0]);
  fs::rename(std::exchange(others[0], members_[1]), members_[1]);

  DestroyReport report;
  ASSERT_OK(DestroyArray(path_, &report));
  EXPECT_EQ(report.erased, (Paths{members_[2], members_[3]}));
  ASSERT_EQ(report.absent.size(), 2U);
  EXPECT_TRUE(Contains(report.absent[0], members_[0]));
  EXPECT_EQ(report.absent[1], members_[1] + ": belongs to another array");
  // Of just two devices, it needs the one that was in the way.
  EXPECT_OK(AssembleArray(host_ / "other", {others[0], others[1]}));
}

}  // namespace
}  // namespace kvraid::testing
