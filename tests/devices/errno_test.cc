// Every errno at every system call of the back ends.

#include <fcntl.h>

#include <cerrno>
#include <cstring>
#include <filesystem>

#include "devices/base/file_descriptor.h"
#include "devices/batch.h"
#include "devices/block/file_medium.h"
#include "devices/ring_pool.h"
#include "tests/devices/faulty_calls.h"
#include "tests/devices/host.h"

namespace kvraid::testing {
namespace {

using enum Call;

constexpr uint64_t kLastBlockAt = kMinDeviceSize - kBlockSize;

std::vector<int> EveryErrno() {
  std::vector<int> errors;
  for (int error = 1; error <= EHWPOISON; ++error) errors.push_back(error);
  return errors;
}

bool IsShortage(int error) {
  return error == EMFILE || error == ENFILE || error == ENOMEM ||
         error == ENOLCK;
}

std::string Case(Call call, int error) {
  return "call " + std::to_string(static_cast<int>(call)) + ", errno " +
         std::to_string(error);
}

// The kind says whose fault it is, and the text gives the cause.
void ExpectFailure(const Status& status, int error) {
  EXPECT_TRUE(FailsWith(status, std::strerror(error)));
  EXPECT_TRUE(IsShortage(error) ? status.IsTryAgain() : status.IsIOError())
      << status.ToString();
}

// It must not pass for a device that is merely full, or is not there.
void ExpectIoFailure(const Status& status, int error) {
  ExpectFailure(status, error);
  EXPECT_EQ(status.subcode(), Status::kNone) << status.ToString();
}

class Errno : public ::testing::Test {
 protected:
  void SetUp() override {
    ASSERT_OK(MakeDevice(path_, &device_));
    ASSERT_OK(Store(device_, "kept", kept_, /*durable=*/true));
    ASSERT_OK(Flush(device_));
  }

  Status Reopen() {
    device_.reset();
    return OpenDevice(path_, &device_);
  }

  // Leaves the device with nothing that waits to be synced.
  void ReopenAndSettle() {
    ASSERT_OK(Reopen());
    ASSERT_OK(Flush(device_));
  }

  void ExpectKept() {
    std::string value;
    EXPECT_OK(Retrieve(device_, "kept", &value));
    EXPECT_TRUE(value == kept_);
  }

  Status PrepareUnforced() {
    device_.reset();
    std::unique_ptr<NewDevice> prepared;
    return PrepareDevice(path_, {}, &prepared);
  }

  TempDirectory directory_;
  const std::string path_ = directory_ / "device";
  const std::string kept_ = Random(TestSeed()).Bytes(30000);
  std::shared_ptr<Device> device_;
};

TEST_F(Errno, FailsAnOpenAndSaysWhoseFaultItIs) {
  for (const Call call : {kStat, kOpen, kFlock, kLseek, kIoctl, kRead}) {
    for (const int error : EveryErrno()) {
      SCOPED_TRACE(Case(call, error));
      const FaultyCalls calls({.path = path_,
                               .call = call,
                               .error = error,
                               .sector_size = call == kIoctl ? 512 : 0});
      const Status status = Reopen();
      if ((call == kOpen && error == EBUSY) ||
          (call == kFlock && (error == EAGAIN || error == EINTR))) {
        EXPECT_TRUE(status.IsBusy()) << status.ToString();
        continue;
      }
      ExpectFailure(status, error);
      EXPECT_TRUE(FailsWith(status, path_));
      if (call == kRead) ExpectIoFailure(status, error);
    }
  }
  ASSERT_OK(Reopen());
  ExpectKept();
}

TEST_F(Errno, FailsAnOpenOfACharacterDevice) {
  const FileDescriptor terminal(posix_openpt(O_RDWR | O_NOCTTY));
  ASSERT_EQ(unlockpt(terminal.get()), 0);
  const std::string path = ptsname(terminal.get());
  for (const Call call : {kStat, kOpen, kFlock, kIoctl}) {
    for (const int error : EveryErrno()) {
      SCOPED_TRACE(Case(call, error));
      // One failure is enough, unless the call is repeated.
      const FaultyCalls calls(
          {.path = path, .call = call, .error = error, .times = 1});
      const Status status = OpenDevice(path, &device_);
      EXPECT_EQ(calls.hits(), 1);
      if (error == EINTR || (call == kFlock && error == EAGAIN) ||
          (call == kIoctl && (error == ENOTTY || error == EINVAL))) {
        EXPECT_TRUE(FailsWith(status, "not an NVMe Key Value namespace"));
      } else if ((call == kOpen || call == kIoctl) &&
                 (error == EACCES || error == EPERM)) {
        EXPECT_TRUE(FailsWith(status, "CAP_SYS_ADMIN"));
      } else {
        ExpectFailure(status, error);
      }
    }
  }
}

TEST_F(Errno, FailsARetrieveAndNothingAfterIt) {
  for (const int error : EveryErrno()) {
    SCOPED_TRACE(Case(kRead, error));
    {
      const FaultyCalls calls({.path = path_, .call = kRead, .error = error});
      std::string value;
      ExpectIoFailure(Retrieve(device_, "kept", &value), error);
      EXPECT_EQ(calls.ring_hits() > 0, WhyNoIoUring().empty());
    }
    ExpectKept();
  }
}

TEST_F(Errno, FailsAChangeAndEveryLaterOne) {
  for (const auto& [call, durable] :
       {std::pair(kWrite, false), std::pair(kWrite, true),
        std::pair(kFstat, true), std::pair(kFdatasync, false)}) {
    for (const int error : EveryErrno()) {
      SCOPED_TRACE(Case(call, error));
      ASSERT_NO_FATAL_FAILURE(ReopenAndSettle());
      {
        // A sync is tried just once, so it needs to fail just once.
        const bool once = call == kFdatasync && error != EINTR;
        const FaultyCalls calls({.path = path_,
                                 .call = call,
                                 .error = error,
                                 .times = once ? 1 : INT_MAX});
        Status status = Store(device_, "new", "value", durable);
        if (call == kFdatasync) {
          ASSERT_OK(status);
          status = Flush(device_);
        }
        ExpectIoFailure(status, error);
      }
      EXPECT_FALSE(Flush(device_).ok());
      EXPECT_FALSE(Store(device_, "later", "value").ok());
      ExpectKept();
    }
  }
}

TEST_F(Errno, FailsTheMakingOfAFileAndLeavesNone) {
  const std::string path = directory_ / "new";
  for (const auto& [call, target] :
       {std::pair(kStat, path), std::pair(kOpen, path),
        std::pair(kFallocate, path), std::pair(kFsync, path),
        std::pair(kOpen, directory_.path()),
        std::pair(kFsync, directory_.path())}) {
    for (const int error : EveryErrno()) {
      SCOPED_TRACE(Case(call, error) + ", " + target);
      const FaultyCalls calls({.path = target, .call = call, .error = error});
      std::unique_ptr<NewDevice> prepared;
      const Status status =
          PrepareDevice(path, {.file_size = kMinDeviceSize}, &prepared);
      if (call == kFallocate && error == EOPNOTSUPP) {
        EXPECT_OK(status);  // The file is sparse.
      } else {
        ExpectFailure(status, error);
      }
      prepared.reset();
      ASSERT_FALSE(std::filesystem::exists(path));
    }
  }
}

TEST_F(Errno, AnInterruptedCallIsRepeated) {
  const std::string path = directory_ / "new";
  for (const Call call : {kStat, kOpen, kFlock, kLseek, kIoctl, kFstat, kRead,
                          kWrite, kFdatasync, kFsync, kFallocate}) {
    SCOPED_TRACE(Case(call, EINTR));
    if (call != kIoctl) std::filesystem::remove(path);
    const FaultyCalls calls({.path = path,
                             .call = call,
                             .error = EINTR,
                             .times = 50,
                             .sector_size = call == kIoctl ? 512 : 0});
    std::shared_ptr<Device> device;
    EXPECT_OK(MakeDevice(path, &device, /*force=*/true));
    EXPECT_EQ(calls.hits(), 50);
  }
}

TEST_F(Errno, ATransferOutlastsABriefShortageAndNothingElse) {
  for (const Call call : {kRead, kWrite}) {
    for (const int error : {EAGAIN, ENOMEM, ENOBUFS, EIO, ENOSPC}) {
      SCOPED_TRACE(Case(call, error));
      ASSERT_NO_FATAL_FAILURE(ReopenAndSettle());
      const FaultyCalls calls(
          {.path = path_, .call = call, .error = error, .times = 5});
      std::string value = kept_;
      const Status status = call == kRead ? Retrieve(device_, "kept", &value)
                                          : Store(device_, "kept", kept_);
      const bool brief = error != EIO && error != ENOSPC;
      EXPECT_EQ(status.ok(), brief) << status.ToString();
      EXPECT_EQ(calls.hits(), brief ? 5 : 1);
      if (brief) ExpectKept();
    }
  }
}

// Its error may be that of another write, which the kernel reports only once.
TEST_F(Errno, ADurableWriteThroughThePageCacheIsNotRepeated) {
  const FaultyCalls calls({.path = path_,
                           .call = kWrite,
                           .error = ENOMEM,
                           .times = 1,
                           .offset = 0,
                           .buffered = true});
  device_.reset();
  std::unique_ptr<Medium> medium;
  ASSERT_OK(OpenFileMedium(path_, &medium));
  ExpectIoFailure(
      TransferSet::Run(*medium,
                       [](TransferSet& transfers) {
                         transfers.MakeWritesDurable();
                         transfers.Write(
                             0, Buffer::CopyOf(std::string(kBlockSize, 'v')));
                       }),
      ENOMEM);
}

TEST_F(Errno, ASyncThatFailsInAMendFailsTheNextFlush) {
  PatchFile(path_, kLastBlockAt, "damage");
  ASSERT_OK(Store(device_, "unsynced", "value"));
  const FaultyCalls calls(
      {.path = path_, .call = kFdatasync, .error = EIO, .times = 1});
  Batch batch;
  batch.Repair(device_);
  ExpectIoFailure(batch.Run(), EIO);
  ExpectIoFailure(Flush(device_), EIO);
}

TEST_F(Errno, AShortTransferGoesOnAndAnEmptyOneFails) {
  for (const Call call : {kRead, kWrite}) {
    for (const uint32_t size : {kBlockSize, 0U}) {
      SCOPED_TRACE(Case(call, 0) + ", " + std::to_string(size) + " bytes");
      ASSERT_NO_FATAL_FAILURE(ReopenAndSettle());
      const FaultyCalls calls({.path = path_, .call = call, .at_most = size});
      std::string value;
      const Status status = call == kRead ? Retrieve(device_, "kept", &value)
                                          : Store(device_, "kept", kept_);
      if (size == 0) {
        EXPECT_TRUE(status.IsIOError()) << status.ToString();
        continue;
      }
      EXPECT_OK(status);
      EXPECT_GT(calls.hits(), static_cast<int>(kept_.size() / kBlockSize));
      ExpectKept();
    }
  }
}

TEST_F(Errno, ATransferOfNoBlocksSucceeds) {
  device_.reset();
  std::unique_ptr<Medium> medium;
  ASSERT_OK(OpenFileMedium(path_, &medium));
  EXPECT_OK(TransferSet::Run(*medium, [](TransferSet& transfers) {
    transfers.Read(0, {});
    transfers.Write(0, {});
  }));
}

TEST_F(Errno, AnUnreadableSuperblockIsNeitherAbsentNorDamaged) {
  device_.reset();
  const std::string whole = ReadFile(path_).substr(0, kBlockSize);
  // The other copy is gone, or fails its checksum.
  for (const std::string& other :
       {std::string(kBlockSize, '\0'), whole.substr(0, 12) + "damage"}) {
    for (const uint64_t unreadable : {uint64_t{0}, kLastBlockAt}) {
      PatchFile(path_, unreadable, whole);
      PatchFile(path_, kLastBlockAt - unreadable, other);
      for (const int error : {EIO, ENOENT, ENOSPC, ENODATA, EINVAL, ENOMEM}) {
        SCOPED_TRACE(Case(kRead, error) + " at " + std::to_string(unreadable));
        const FaultyCalls calls({.path = path_,
                                 .call = kRead,
                                 .error = error,
                                 .offset = unreadable});
        ExpectIoFailure(Reopen(), error);
        ExpectIoFailure(PrepareUnforced(), error);
      }
    }
  }
}

TEST_F(Errno, WhatCannotBeProbedIsNotTakenForUnused) {
  device_.reset();
  std::filesystem::resize_file(path_, 0);
  std::filesystem::resize_file(path_, kMinDeviceSize);
  ASSERT_OK(PrepareUnforced());
  for (const int error : EveryErrno()) {
    SCOPED_TRACE(Case(kProbe, error));
    const FaultyCalls calls({.path = path_, .call = kProbe, .error = error});
    EXPECT_TRUE(FailsWith(PrepareUnforced(), "cannot tell what it holds"));
  }
}

TEST_F(Errno, ADriveOfNoSizeIsNotTakenForUnformatted) {
  device_.reset();
  std::filesystem::resize_file(path_, 0);
  const FaultyCalls calls({.path = path_, .sector_size = 512});
  EXPECT_TRUE(Reopen().IsIOError());
}

TEST_F(Errno, ADriveWithSectorsAbove4KiBIsRefusedUnwritten) {
  device_.reset();
  const std::string before = ReadFile(path_);
  for (const int size : {512, 4096, 8192, 65536}) {
    const FaultyCalls calls({.path = path_, .sector_size = size});
    if (size <= 4096) {
      EXPECT_OK(Reopen());
      continue;
    }
    const std::string refusal =
        path_ + ": its logical sectors have " + std::to_string(size) + " bytes";
    EXPECT_TRUE(FailsWith(Reopen(), refusal));
    device_.reset();
    EXPECT_TRUE(
        FailsWith(MakeDevice(path_, &device_, /*force=*/true), refusal));
  }
  EXPECT_TRUE(ReadFile(path_) == before);
}

}  // namespace
}  // namespace kvraid::testing
