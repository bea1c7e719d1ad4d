#include <fcntl.h>

#include <algorithm>
#include <atomic>
#include <climits>
#include <filesystem>
#include <latch>
#include <map>
#include <set>
#include <thread>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/base/file_descriptor.h"
#include "devices/batch.h"
#include "devices/nvme/identify.h"
#include "devices/nvme/new_nvme_device.h"
#include "devices/open_device.h"
#include "tests/support/nvme_drive.h"

namespace kvraid::testing {
namespace {

using enum NvmePersonality;
using enum NvmeController::Opcode;
using Execute = const std::function<int()>&;

constexpr NvmePersonality kPersonalities[] = {kStrict, kKvmalloc, kVfioUser};

class Nvme : public ::testing::Test {
 protected:
  void SetUp() override { Install({}); }

  void Install(const NvmeOptions& options) {
    device_.reset();
    drive_ = std::make_unique<SimulatedNvmeDrive>(power_, options);
    ASSERT_OK(drive_->Open(&device_));
  }

  // Answers the I/O commands with that opcode, without executing them.
  void Answer(uint8_t opcode, int result) {
    drive_->SetFilter([=](const NvmeCommand& command, Execute execute) {
      return !command.admin && command.opcode == opcode ? result : execute();
    });
  }

  // Changes the answer to one Identify, and allows no I/O.
  Status OpenWith(uint32_t subject, size_t offset, std::string_view bytes) {
    drive_->SetFilter([=](const NvmeCommand& command, Execute execute) {
      EXPECT_TRUE(command.admin);
      const int result = execute();
      if (command.cdw10 == subject) {
        std::ranges::copy(bytes, &command.data[offset]);
      }
      return result;
    });
    return drive_->Open(&device_);
  }

  // From now on, notes the I/O commands, which must come one at a time.
  void Record() {
    drive_->SetFilter([this](const NvmeCommand& command, Execute execute) {
      opcodes_.push_back(command.opcode);
      last_ = command;
      return execute();
    });
  }

  // Keys of every size, in order.
  std::vector<std::string> StoreKeys(size_t count) {
    std::set<std::string> keys;
    while (keys.size() < count) {
      keys.insert(random_.Bytes(random_.Between(1, 16)));
    }
    Batch batch;
    for (const std::string& key : keys) batch.Store(device_, key, {});
    EXPECT_OK(batch.Run());
    return {keys.begin(), keys.end()};
  }

  Status Prepare(bool force) {
    return PrepareNvmeDevice("ng", drive_->Connect(), {.force = force},
                             &prepared_);
  }

  Random random_{TestSeed()};
  PowerSupply power_;
  std::unique_ptr<SimulatedNvmeDrive> drive_;
  std::shared_ptr<Device> device_;
  std::unique_ptr<NewDevice> prepared_;
  std::vector<uint8_t> opcodes_;
  NvmeCommand last_;
  std::string value_;
};

TEST_F(Nvme, RefusesOtherCommandSetsBeforeAnyIo) {
  constexpr size_t kCommandSetAt = 24;
  EXPECT_TRUE(FailsWith(OpenWith(3, kCommandSetAt, "\2"), "command set 2"));
  // It says that it is block, or has no descriptor to say otherwise.
  for (const size_t offset : {kCommandSetAt, size_t{1}}) {
    EXPECT_TRUE(FailsWith(OpenWith(3, offset, {"\0", 1}), "block namespace"));
    EXPECT_TRUE(FailsWith(Prepare(/*force=*/true), "not an NVMe Key Value"));
  }
  drive_->SetFilter([](const NvmeCommand&, Execute) { return 0x4002; });
  EXPECT_TRUE(FailsWith(drive_->Open(&device_), "block namespace"));
}

TEST_F(Nvme, RefusesOtherCharacterDevices) {
  const FileDescriptor terminal(posix_openpt(O_RDWR | O_NOCTTY));
  ASSERT_EQ(unlockpt(terminal.get()), 0);
  const std::string path = ptsname(terminal.get());
  const std::string refusal = path + ": not an NVMe Key Value namespace";
  EXPECT_TRUE(FailsWith(OpenDevice(path, &device_), refusal));
  EXPECT_TRUE(
      FailsWith(PrepareDevice(path, {.force = true}, &prepared_), refusal));

  const TempDirectory directory;
  std::filesystem::create_symlink(path, directory / "link");
  EXPECT_EQ(DeviceIdentity(directory / "link"), DeviceIdentity(path));
  std::shared_ptr<nvme::Port> port;
  ASSERT_OK(nvme::OpenPort(path, &port));
  EXPECT_TRUE(OpenDevice(directory / "link", &device_).IsBusy());
}

TEST_F(Nvme, ExplainsMissingPrivileges) {
  drive_->SetFilter([](const NvmeCommand&, Execute) { return -EACCES; });
  EXPECT_TRUE(FailsWith(Store(device_, "k", "v"), "CAP_SYS_ADMIN"));
  EXPECT_TRUE(FailsWith(drive_->Open(&device_), "CAP_SYS_ADMIN"));
}

TEST_F(Nvme, TakesItsLimitsFromTheControllerAndTheKernel) {
  Install({.max_value_size = 2 << 20, .capacity = 100 << 20});
  EXPECT_EQ(device_->limits().max_key_size, 16U);
  EXPECT_EQ(device_->limits().max_value_size, (2U << 20) - 8);
  EXPECT_EQ(device_->limits().capacity, 100U << 20);
  ASSERT_OK(Store(device_, "k", std::string(5000, 'v')));
  EXPECT_EQ(device_->usage().bytes, 8192U);
  EXPECT_EQ(device_->limits().Footprint(5000), 8192U);

  ASSERT_OK(OpenWith(1, 77, "\3"));
  EXPECT_EQ(device_->limits().max_value_size, (32U << 10) - 8);
  // With only 256 keys, the capacity is spent before they are.
  ASSERT_OK(OpenWith(5, 97, "\1"));
  EXPECT_EQ(device_->limits().capacity / device_->limits().Footprint(1), 256U);
  EXPECT_TRUE(FailsWith(OpenWith(5, 29, "\2"), "at least 4 KiB"));

  Install({.personality = kKvmalloc,
           .max_value_size = 2 << 20,
           .kernel_max_transfer = 128 << 10});
  EXPECT_EQ(device_->limits().max_value_size, (128U << 10) - 8);
  EXPECT_EQ(device_->limits().capacity, uint64_t{1} << 50);
}

TEST_F(Nvme, ReportsItsLastUsageWhileTheControllerHangs) {
  ASSERT_OK(Store(device_, "a", "v"));
  EXPECT_EQ(device_->usage().bytes, 4096U);
  std::latch resumed(1);
  drive_->SetFilter([&](const NvmeCommand& command, Execute execute) {
    if (command.admin) resumed.wait();
    return execute();
  });
  EXPECT_OK(Store(device_, "b", "v"));
  EXPECT_EQ(device_->usage().bytes, 4096U);
  resumed.count_down();
  while (device_->usage().bytes != 8192) std::this_thread::yield();
}

TEST_F(Nvme, MapsEveryStatus) {
  const Status io_error = Status::IOError();
  const Status invalid = Status::InvalidArgument();
  const std::map<int, Status> errors = {{0x01, Status::NotSupported()},
                                        {0x02, invalid},
                                        {0x06, io_error},
                                        {0x4081, Status::NoSpace()},
                                        {0x82, Status::Busy()},
                                        {0x83, Status::Busy()},
                                        {0x84, Status::Busy()},
                                        {0x85, invalid},
                                        {0x86, invalid},
                                        {0x88, Status::Corruption()},
                                        {0x89, io_error},
                                        {0x187, io_error},
                                        {0x280, io_error},
                                        {0x281, Status::Corruption()},
                                        {0x282, Status::Corruption()},
                                        {-ENODEV, io_error}};
  for (const auto& [result, wanted] : errors) {
    drive_->SetFilter(
        [answer = result](const NvmeCommand&, Execute) { return answer; });
    Batch batch;
    for (const Command* command :
         {&batch.Store(device_, "k", {}), &batch.Retrieve(device_, "k"),
          &batch.Exist(device_, "k"), &batch.Delete(device_, "k"),
          &batch.Flush(device_)}) {
      batch.Wait();
      EXPECT_EQ(command->status.code(), wanted.code()) << result;
      EXPECT_EQ(command->status.subcode(), wanted.subcode()) << result;
    }
    EXPECT_EQ(device_->List([](std::string_view) {}).code(), wanted.code());
  }
  Answer(kStore, 0x87);
  EXPECT_TRUE(Store(device_, "k", "v").IsIOError());
  Answer(kStore, -EINTR);
  EXPECT_TRUE(FailsWith(Store(device_, "k", "v"), "outcome is unknown"));
}

// Each kind of command, by ring and by ioctl, on a drive that holds one key.
class NvmeRetries : public Nvme {
 protected:
  static constexpr uint8_t kIdentify = 0xff;
  static constexpr int kAttempts = 6;

  // Answers the first `times` commands of that kind with `result`.
  Status Send(uint8_t kind, int result, int times) {
    Install({.io_uring = io_uring_});
    EXPECT_OK(Store(device_, "k", "v"));
    sent_ = 0;
    drive_->SetFilter([=, this](const NvmeCommand& command, Execute execute) {
      const bool chosen = command.admin
                              ? kind == kIdentify && command.cdw10 == 1
                              : kind == command.opcode;
      return chosen && sent_++ < times ? result : execute();
    });
    if (kind == kIdentify) return drive_->Open(&device_);
    if (kind == kList) return device_->List([](std::string_view) {});
    Batch batch;
    if (kind == kStore) batch.Store(device_, "k", Buffer::CopyOf("new"));
    if (kind == kRetrieve) batch.Retrieve(device_, "k");
    if (kind == kExist) batch.Exist(device_, "k");
    if (kind == kDelete) batch.Delete(device_, "k");
    if (kind == kFlush) batch.Flush(device_);
    return batch.Run();
  }

  void ForEachKind(const std::function<void(uint8_t kind)>& test) {
    for (const bool io_uring : {true, false}) {
      io_uring_ = io_uring;
      for (const uint8_t kind : std::initializer_list<uint8_t>{
               kStore, kRetrieve, kExist, kDelete, kFlush, kList, kIdentify}) {
        SCOPED_TRACE("opcode " + std::to_string(kind));
        test(kind);
      }
    }
  }

  bool io_uring_ = true;
  std::atomic<int> sent_ = 0;
};

TEST_F(NvmeRetries, AreBounded) {
  ForEachKind([this](uint8_t kind) {
    for (const int result : {0x21, 0x82, -ENOMEM, -ENOBUFS}) {
      EXPECT_OK(Send(kind, result, kAttempts - 1)) << result;
      EXPECT_EQ(sent_, kAttempts) << result;
    }
    EXPECT_TRUE(FailsWith(Send(kind, 0x21, INT_MAX), "0x21"));
    EXPECT_EQ(sent_, kAttempts);
  });
}

TEST_F(NvmeRetries, LeaveOutAnswersAndWhatIsMarkedDoNotRetry) {
  ForEachKind([this](uint8_t kind) {
    for (const int result : {0x4021, 0x4082, 0x4281, 0x81, 0x87}) {
      const Status status = Send(kind, result, 1);
      EXPECT_EQ(status.ok(), kind == kDelete && result == 0x87) << result;
      EXPECT_EQ(sent_, 1) << result;
    }
  });
}

TEST_F(NvmeRetries, LeaveOutAFlushThatMayHaveLostData) {
  ForEachKind([this](uint8_t kind) {
    for (const int result : {0x04, 0x06, 0x280, 0x281, 0x371, -EINTR}) {
      EXPECT_EQ(Send(kind, result, 1).ok(), kind != kFlush) << result;
      EXPECT_EQ(sent_, kind == kFlush ? 1 : 2) << result;
    }
  });
}

TEST_F(NvmeRetries, DoNotHideAResetFromTheNextFlush) {
  ForEachKind([this](uint8_t kind) {
    if (kind == kFlush) return;
    for (const int result : {-EINTR, 0x05, 0x08, 0x370, 0x21}) {
      ASSERT_OK(Send(kind, result, 1)) << result;
      // Opening has nothing in the cache to lose.
      EXPECT_EQ(Flush(device_).ok(), result == 0x21 || kind == kIdentify)
          << result;
    }
  });
}

TEST_F(NvmeRetries, WaitAsLongAsTheControllerAsksUpToASecond) {
  ASSERT_OK(OpenWith(1, 128, {"\1\0\3\0\xff\xff", 6}));
  nvme::Namespace space;
  ASSERT_OK(nvme::Identify(drive_->Connect(), &space));
  nvme::Retries retries;
  for (const auto& [result, delay] : std::map<int, int>{
           {0x21, 0}, {0x821, 100}, {0x1021, 300}, {0x1821, 1000}}) {
    EXPECT_TRUE(retries.Again(*space.port, result, /*is_flush=*/false));
    EXPECT_EQ(retries.delay().count(), delay);
  }
}

TEST_F(NvmeRetries, EndInAnErrorForEveryErrno) {
  ForEachKind([this](uint8_t kind) {
    for (int error = 1; error <= EHWPOISON; ++error) {
      const Status status = Send(kind, -error, INT_MAX);
      const bool shortage = error == ENOMEM || error == EMFILE ||
                            error == ENFILE || error == ENOLCK;
      EXPECT_TRUE(shortage ? status.IsTryAgain() : status.IsIOError()) << error;
      EXPECT_EQ(status.subcode(), Status::kNone) << error;
      // The ring's own refusal is not counted as an attempt.
      EXPECT_LE(sent_, kAttempts + 1) << error;
    }
  });
}

TEST_F(Nvme, FlushesAfterADurableStoreOnlyIfThereIsACache) {
  for (const bool cache : {true, false}) {
    Install({.volatile_cache = cache});
    Record();
    ASSERT_OK(Store(device_, "k", "v", /*durable=*/true));
    Batch batch;
    batch.Repair(device_);
    batch.Flush(device_);
    ASSERT_OK(batch.Run());
    std::vector<uint8_t> wanted = {kStore, kFlush, kFlush};
    wanted.resize(cache ? 3 : 1);
    EXPECT_EQ(std::exchange(opcodes_, {}), wanted);
  }
}

TEST_F(Nvme, NeverFlushesAgainAfterAFlushFails) {
  Answer(kFlush, 0x280);
  EXPECT_TRUE(FailsWith(Store(device_, "k", "v", /*durable=*/true), "flush"));
  drive_->SetFilter({});
  EXPECT_TRUE(FailsWith(Flush(device_), "an earlier flush failed"));
  ASSERT_OK(drive_->Open(&device_));
  EXPECT_OK(Flush(device_));
}

TEST_F(Nvme, PowerLossKeepsDurableValuesAndLosesOrTearsOthers) {
  int kept = 0;
  int lost = 0;
  int torn = 0;
  for (int crash = 0; crash < 60; ++crash) {
    Install(
        {.personality = kPersonalities[crash % 3], .io_uring = crash % 2 == 0});
    power_.FailAfter(random_.Between(1, 60));
    Batch batch;
    std::vector<const Command*> stores;
    for (int i = 0; i < 40; ++i) {
      stores.push_back(&batch.Store(device_, std::to_string(i),
                                    Buffer::CopyOf(random_.Bytes(1000)),
                                    /*durable=*/random_.OneIn(8)));
      if (random_.OneIn(4)) batch.Wait();
    }
    batch.Wait();
    power_.Restore();
    drive_->LoseCache(random_);
    ASSERT_OK(drive_->Open(&device_));
    for (const Command* store : stores) {
      const Status status = Retrieve(device_, store->key, &value_);
      if (!store->status.ok()) continue;
      if (status.ok() && value_ == store->value.view()) {
        kept += store->durable ? 1 : 0;
        continue;
      }
      ASSERT_FALSE(store->durable) << crash;
      ++(status.IsNotFound() ? lost : torn);
    }
  }
  EXPECT_GT(kept, 0);
  EXPECT_GT(lost, 0);
  EXPECT_GT(torn, 0);
}

TEST_F(Nvme, FitsTheRetrieveBufferToRecentValues) {
  Install({.personality = kVfioUser, .max_value_size = 2 << 20});
  const std::string large = random_.Bytes(1000000);
  ASSERT_OK(Store(device_, "large", large));
  ASSERT_OK(Store(device_, "small", "v"));
  Record();
  for (const size_t commands : {2, 1}) {
    ASSERT_OK(Retrieve(device_, "large", &value_));
    EXPECT_TRUE(value_ == large);
    EXPECT_EQ(std::exchange(opcodes_, {}).size(), commands);
  }
  for (int i = 0; i < 8; ++i) ASSERT_OK(Retrieve(device_, "small", &value_));
  EXPECT_EQ(opcodes_.size(), 8U);
  EXPECT_EQ(last_.data.size(), 16U << 10);
}

TEST_F(Nvme, RefusesValuesThatItDidNotStoreSo) {
  const std::shared_ptr<Device> raw = drive_->controller().contents();
  std::string stored;
  ASSERT_OK(Store(device_, "k", "a value"));
  ASSERT_OK(Retrieve(raw, "k", &stored));
  ASSERT_OK(Store(raw, "moved", stored));
  EXPECT_TRUE(Retrieve(device_, "moved", &value_).IsCorruption());
  for (const std::string& bad :
       {std::string(), std::string("foreign bytes"), stored.substr(0, 12)}) {
    ASSERT_OK(Store(raw, "k", bad));
    EXPECT_TRUE(Retrieve(device_, "k", &value_).IsCorruption()) << bad;
  }
  stored[3] = 2;
  StoreFixed(&stored[4], Crc32c("k" + stored.substr(0, 4)));
  ASSERT_OK(Store(raw, "k", stored));
  EXPECT_TRUE(FailsWith(Retrieve(device_, "k", &value_), "format version 2"));
}

TEST_F(Nvme, ListsEachKeyOnceWhileItsPlaceIsDeleted) {
  for (const NvmePersonality personality : kPersonalities) {
    Install({.personality = personality});
    const std::vector<std::string> keys = StoreKeys(12000);
    EXPECT_TRUE(SortedKeys(*device_) == keys);

    std::vector<std::string> listed;
    int pages = 0;
    size_t deleted_at = 0;
    drive_->SetFilter([&](const NvmeCommand& command, Execute execute) {
      if (command.opcode == kList && listed.size() > deleted_at + 100) {
        ++pages;
        deleted_at = listed.size();
        for (size_t back = random_.Between(1, 50); back > 0; --back) {
          EXPECT_OK(Delete(device_, listed[listed.size() - back]));
        }
      }
      return execute();
    });
    ASSERT_OK(
        device_->List([&](std::string_view key) { listed.emplace_back(key); }));
    EXPECT_GT(pages, 1);
    std::ranges::sort(listed);
    EXPECT_TRUE(listed == keys);
  }
}

TEST_F(Nvme, FailsAListRatherThanMissKeys) {
  StoreKeys(2000);
  drive_->SetFilter([](const NvmeCommand& command, Execute execute) {
    return command.key.empty() ? execute() : 0x87;
  });
  EXPECT_TRUE(device_->List([](std::string_view) {}).IsBusy());
  drive_->SetFilter([](const NvmeCommand& command, Execute execute) {
    const int result = execute();
    StoreFixed<uint32_t>(command.data.data(), 100000);
    return result;
  });
  EXPECT_TRUE(device_->List([](std::string_view) {}).IsCorruption());
}

TEST_F(Nvme, DeletesKeysOnlyWhenForcedAndFormatted) {
  for (const NvmePersonality personality : kPersonalities) {
    Install({.personality = personality});
    ASSERT_OK(Prepare(/*force=*/false));
    const std::vector<std::string> keys = StoreKeys(7000);
    ASSERT_OK(Flush(device_));
    EXPECT_TRUE(FailsWith(Prepare(/*force=*/false), "ng: holds keys"));
    ASSERT_OK(Prepare(/*force=*/true));
    EXPECT_TRUE(SortedKeys(*device_) == keys);
    ASSERT_OK(prepared_->Format(&device_));
    drive_->LoseCache(random_);
    EXPECT_TRUE(SortedKeys(*device_).empty());
  }
  StoreKeys(1);
  Answer(kDelete, 0);
  ASSERT_OK(Prepare(/*force=*/true));
  EXPECT_TRUE(FailsWith(prepared_->Format(&device_), "stay listed"));
  Install({.capacity = 1 << 20});
  EXPECT_TRUE(FailsWith(Prepare(/*force=*/true), "too small"));
}

TEST_F(Nvme, UsesTheRingUntilItIsRefused) {
  Record();
  ASSERT_OK(Store(device_, "k", "v"));
  EXPECT_EQ(last_.by_ring, RingsAreWide());
  int refusals = 0;
  drive_->SetFilter([&](const NvmeCommand& command, Execute execute) {
    if (!command.by_ring) return execute();
    ++refusals;
    return -EACCES;
  });
  for (int i = 0; i < 3; ++i) ASSERT_OK(Retrieve(device_, "k", &value_));
  EXPECT_EQ(value_, "v");
  EXPECT_EQ(refusals, RingsAreWide() ? 1 : 0);
}

TEST_F(Nvme, FillsTheRingBeforeItWaits) {
  if (!RingsAreWide()) GTEST_SKIP() << "no io_uring passthrough here";
  Record();
  Batch batch;
  for (unsigned i = 1; i < kRingDepth; ++i) {
    batch.Store(device_, std::to_string(i), {});
  }
  batch.Flush(device_);
  ASSERT_OK(batch.Run());
  // In the model, a Flush overtakes what is in flight with it.
  EXPECT_EQ(opcodes_.front(), kFlush);
}

TEST_F(Nvme, RunsIoctlsInParallelAndLetsItsCallerGiveUp) {
  constexpr int kDepth = 16;
  Install({.io_uring = false});
  std::latch arrived(kDepth);
  std::latch resumed(1);
  drive_->SetFilter([&](const NvmeCommand&, Execute execute) {
    arrived.count_down();
    resumed.wait();
    return execute();
  });
  Batch batch;
  for (int i = 0; i < kDepth; ++i) batch.Store(device_, std::to_string(i), {});
  while (!arrived.try_wait()) {
    EXPECT_FALSE(batch.Wait(Clock::now() + std::chrono::milliseconds(1)));
  }
  resumed.count_down();
  EXPECT_OK(batch.Run());
}

}  // namespace
}  // namespace kvraid::testing
