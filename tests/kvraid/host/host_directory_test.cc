// These tests use the lists, the options file and the locks of a host
// directory. Two objects in one process lock as two processes would.

#include "kvraid/host/host_directory.h"

#include <cstdlib>
#include <filesystem>
#include <thread>

#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kList = HostDirectory::kDeviceList;

class Host : public ::testing::Test {
 protected:
  void SetUp() override {
    if (const char* text = std::getenv(HostDirectory::kOptionsVariable))
      inherited_ = text;
    SetOverrides("");
    ASSERT_OK(Open(Role::kApplication, &holder_));
  }
  void TearDown() override { SetOverrides(inherited_); }

  static void SetOverrides(const std::string& text) {
    text.empty() ? unsetenv(HostDirectory::kOptionsVariable)
                 : setenv(HostDirectory::kOptionsVariable, text.c_str(), 1);
  }
  Status Open(Role role, std::unique_ptr<HostDirectory>* directory) const {
    return HostDirectory::Open(root_.path(), role, directory);
  }
  Status ReadListFrom(std::string_view text) const {
    WriteFile(holder_->File(kList), text);
    DeviceList unused;
    return holder_->ReadList(kList, &unused);
  }

  const TempDirectory root_;
  std::unique_ptr<HostDirectory> holder_;
  std::string inherited_;
};

TEST_F(Host, ListsComeBackWithWhateverBytesTheirPathsHave) {
  DeviceList list{.array_id = UINT64_MAX, .generation = 12};
  for (int byte = 1; byte < 256; ++byte) {
    const std::string odd(1, static_cast<char>(byte));
    list.devices.push_back({list.devices.size(), "/a" + odd + "41"});
    list.devices.push_back({list.devices.size(), "/a" + odd});
  }
  list.devices.push_back({UINT64_MAX, "/a no-break space\u00a0"});
  const DeviceList other{7, {{1, "/b"}}};
  ASSERT_OK(holder_->WriteList(kList, list));
  ASSERT_OK(holder_->WriteList(HostDirectory::kFormerList, other));

  DeviceList found;
  ASSERT_OK(holder_->ReadList(kList, &found));
  ASSERT_EQ(found.devices.size(), list.devices.size());
  for (size_t i = 0; i < list.devices.size(); ++i)
    EXPECT_EQ(found.devices[i].path, list.devices[i].path);
  EXPECT_TRUE(found == list);
  ASSERT_OK(holder_->ReadList(HostDirectory::kFormerList, &found));
  EXPECT_TRUE(found == other);
}

TEST_F(Host, AListThatWasSpoiltDoesNotPassForOneThatWasRemoved) {
  DeviceList list{7, {{1, "/a"}}};
  ASSERT_OK(holder_->WriteList(kList, list));
  holder_->InvalidateList(kList);
  const Status spoilt = holder_->ReadList(kList, &list);
  EXPECT_TRUE(FailsWith(spoilt, "names no array"));
  EXPECT_FALSE(spoilt.IsPathNotFound());

  ASSERT_OK(holder_->Remove(kList));
  EXPECT_TRUE(holder_->ReadList(kList, &list).IsPathNotFound());
  EXPECT_OK(holder_->Remove(kList));
}

TEST_F(Host, AListThatMakesNoSenseOrIsNewerIsRefusedWithTheReason) {
  EXPECT_OK(ReadListFrom("format = 1\narray = 7\ndevice.1 = /a\n"));
  EXPECT_TRUE(FailsWith(ReadListFrom("array = 7\ndevice.x = /a\n"), "line 2"));
  EXPECT_TRUE(FailsWith(ReadListFrom("array = seven\n"), "line 1"));
  const Status newer = ReadListFrom("format = 99\nnovelty = 1\n");
  EXPECT_TRUE(newer.IsNotSupported());
  EXPECT_TRUE(FailsWith(newer, "kvraid.devices has format version 99"));
}

TEST_F(Host, OptionsComeFromTheFileAndThenFromTheEnvironment) {
  ArrayOptions options;
  EXPECT_FALSE(holder_->HasOptions());
  EXPECT_OK(holder_->ReadOptions(&options));

  ASSERT_OK(holder_->WriteOptions("pack = 5\ngc_threshold = 70\n"));
  SetOverrides("pack = 6");
  ASSERT_OK(holder_->ReadOptions(&options));
  EXPECT_EQ(options.pack, 6U);
  EXPECT_EQ(*options.gc_threshold, 70U);

  SetOverrides("pack = many");
  EXPECT_TRUE(FailsWith(holder_->ReadOptions(&options), "KVRAID_OPTIONS"));
  ASSERT_OK(holder_->WriteOptions("pak = 5\n"));
  EXPECT_TRUE(FailsWith(holder_->ReadOptions(&options), "kvraid.options"));
}

TEST_F(Host, ChangingAnOptionKeepsTheRestOfTheFile) {
  ASSERT_OK(holder_->WriteOptions("# A note.\npack = 5\ngc_threshold = 70\n"));
  ASSERT_OK(holder_->ChangeOption("gc_threshold", "80"));
  ASSERT_OK(holder_->ChangeOption("inline_limit", "64"));
  ArrayOptions options;
  ASSERT_OK(holder_->ReadOptions(&options));
  EXPECT_EQ(options.pack, 5U);
  EXPECT_EQ(*options.gc_threshold, 80U);
  EXPECT_EQ(*options.inline_limit, 64U);
  const std::string text = ReadFile(root_ / "kvraid.options");
  EXPECT_TRUE(Contains(text, "# A note.\n"));
  for (const OptionInfo& option : OptionTable())
    EXPECT_TRUE(Contains(text, option.help));
}

TEST_F(Host, HasOneHolderAtATimeAndReadersBesideIt) {
  std::unique_ptr<HostDirectory> second;
  std::unique_ptr<HostDirectory> reader;
  {
    // Each tries for a while before it gives up, so they try together.
    const std::jthread other([this] {
      std::unique_ptr<HostDirectory> command;
      EXPECT_TRUE(Open(Role::kCommand, &command).IsBusy());
    });
    EXPECT_TRUE(Open(Role::kApplication, &second).IsBusy());
  }
  ASSERT_OK(Open(Role::kReader, &reader));
  EXPECT_TRUE(reader->locks().HasOtherHolder());
  EXPECT_FALSE(holder_->locks().HasOtherHolder());

  holder_.reset();
  EXPECT_TRUE(reader->locks().IsCurrent());
  ASSERT_OK(Open(Role::kApplication, &second));
  ASSERT_OK(second->locks().AdvanceStamp());
  second.reset();
  EXPECT_FALSE(reader->locks().HasOtherHolder());
  EXPECT_FALSE(reader->locks().IsCurrent());
}

TEST_F(Host, AnApplicationWaitsForACommandToLetGo) {
  holder_.reset();
  std::unique_ptr<HostDirectory> command;
  ASSERT_OK(Open(Role::kCommand, &command));
  EXPECT_FALSE(command->locks().IsWanted());
  std::atomic<bool> answered = false;
  const std::jthread application([&] {
    EXPECT_OK(Open(Role::kApplication, &holder_));
    answered = true;
  });
  EXPECT_TRUE(
      Eventually([&] { return answered || command->locks().IsWanted(); }));
  EXPECT_FALSE(answered);
  command.reset();
}

TEST_F(Host, IsKnownFromBelowUntilItIsClearedOfItsOwnFilesAlone) {
  ASSERT_OK(holder_->WriteList(kList, {7}));
  ASSERT_OK(holder_->WriteOptions(""));
  WriteFile(root_ / "kvraid.notes", "somebody else's");
  EXPECT_EQ(HostDirectory::Enclosing(root_ / "db/deep"), root_.path());
  EXPECT_TRUE(FailsWith(HostDirectory::CheckIsHostDirectory(root_ / "db"),
                        "lies in the array " + root_.path()));

  holder_->Clear();
  EXPECT_FALSE(HostDirectory::IsHostDirectory(root_.path()));
  const std::vector<fs::path> left(fs::directory_iterator(root_.path()), {});
  EXPECT_EQ(left, std::vector<fs::path>{root_ / "kvraid.notes"});
}

}  // namespace
}  // namespace kvraid::testing
