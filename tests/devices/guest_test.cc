// The device layer in a process that forks, forbids calls or runs short.

#include <fcntl.h>
#include <liburing.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <array>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <thread>

#include "devices/base/file_descriptor.h"
#include "devices/batch.h"
#include "devices/blocking_pool.h"
#include "devices/io_queue.h"
#include "devices/memory_device.h"
#include "devices/ring_pool.h"
#include "tests/devices/host.h"
#include "tests/support/nvme_drive.h"
#include "tests/support/shell.h"

namespace kvraid::testing {
namespace {

// Leaves its command in flight until the test ends it.
class HungDevice : public MemoryDevice {
 public:
  HungDevice() : MemoryDevice(DefaultLimits(1 << 20)) {}

  Command* held = nullptr;

 protected:
  void Start(Command& command) override { held = &command; }
};

// A batch that was destroyed with a command in flight.
class AbandonedBatch {
 public:
  AbandonedBatch() {
    const auto device = std::make_shared<HungDevice>();
    device_ = device;
    Batch().Flush(device);
  }

  void End() { device_.lock()->held->Finish(Status::OK()); }
  bool freed() const { return device_.expired(); }
  void EndAndAwaitFreeing() {
    End();
    while (!freed()) std::this_thread::yield();
  }

 private:
  std::weak_ptr<HungDevice> device_;
};

// From now on, io_uring_enter fails in this thread and in those it starts.
void ForbidRingEntry(int error) {
  std::array<sock_filter, 4> steps = {
      {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
       BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_enter, 0, 1),
       BPF_STMT(BPF_RET | BPF_K,
                SECCOMP_RET_ERRNO | static_cast<uint32_t>(error)),
       BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog program{steps.size(), steps.data()};
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
}

// Reads a byte from a pipe, and counts what happens to it.
class PipeRead : public KernelOp {
 public:
  struct Record {
    char byte = 0;
    std::atomic<int> performed = 0;
    std::atomic<int> completed = 0;
    std::atomic<bool> destroyed = false;
  };

  PipeRead(int fd, Record& record) : fd_(fd), record_(record) {}
  ~PipeRead() override { record_.destroyed = true; }

  void Prepare(io_uring_sqe* sqe) override {
    io_uring_prep_read(sqe, fd_, &record_.byte, 1, 0);
  }
  int Perform() override {
    ++record_.performed;
    return static_cast<int>(read(fd_, &record_.byte, 1));
  }
  bool Complete(int result) override {
    EXPECT_EQ(result, 1);
    ++record_.completed;
    return true;
  }

 private:
  const int fd_;
  Record& record_;
};

class Guest : public ::testing::Test {
 protected:
  // Stores more values than a ring holds, and reads them back.
  void ExpectWorkingDevice() {
    constexpr int kStores = 2 * kRingDepth + 5;
    {
      Batch batch;
      for (int i = 0; i < kStores; ++i) {
        batch.Store(device_, std::to_string(i),
                    Buffer::CopyOf(std::to_string(-i)));
      }
      ASSERT_OK(batch.Run());
    }
    ASSERT_OK(Flush(device_));
    for (int i = 0; i < kStores; ++i) {
      std::string value;
      ASSERT_OK(Retrieve(device_, std::to_string(i), &value));
      ASSERT_EQ(value, std::to_string(-i));
    }
  }

  TempDirectory directory_;
  const std::string path_ = directory_ / "device";
  std::shared_ptr<Device> device_;
};

TEST_F(Guest, FallsBackToThreadsWhenTheRingCannotBeEntered) {
  if (!WhyNoIoUring().empty()) GTEST_SKIP() << WhyNoIoUring();
  // With 0, the call claims to succeed and takes nothing.
  for (const int error :
       {EPERM, ENOSYS, EBADF, ENOMEM, EAGAIN, EBUSY, EINTR, ETIME, 0}) {
    SCOPED_TRACE(error);
    ASSERT_NO_FATAL_FAILURE(InChild([&] {
      ASSERT_OK(MakeDevice(path_, &device_, /*force=*/true));
      ASSERT_OK(Flush(device_));
      ForbidRingEntry(error);
      ExpectWorkingDevice();
      EXPECT_TRUE(Contains(WhyNoIoUring(), "io_uring_enter"));
      if (error != 0) {
        EXPECT_TRUE(Contains(WhyNoIoUring(), std::strerror(error)));
      }
      EXPECT_EQ(BorrowRing(), nullptr);
    }));
  }
}

TEST_F(Guest, KeepsWhatABrokenRingHasTakenUntilItEnds) {
  if (!WhyNoIoUring().empty()) GTEST_SKIP() << WhyNoIoUring();
  InChild([] {
    std::array<int, 2> slow{};
    std::array<int, 2> ready{};
    ASSERT_EQ(pipe(slow.data()) | pipe(ready.data()), 0);
    ASSERT_EQ(write(ready[1], "r", 1), 1);
    PipeRead::Record taken;
    PipeRead::Record refused;
    IoQueue queue;
    queue.Add(std::make_unique<PipeRead>(slow[0], taken));
    ASSERT_FALSE(queue.Wait(Clock::now()));
    ForbidRingEntry(EPERM);
    queue.Add(std::make_unique<PipeRead>(ready[0], refused));
    while (!refused.destroyed) ASSERT_FALSE(queue.Wait(Clock::now()));
    EXPECT_FALSE(queue.Wait(Clock::now()));
    EXPECT_FALSE(taken.destroyed);

    ASSERT_EQ(write(slow[1], "s", 1), 1);
    EXPECT_TRUE(queue.Wait());
    EXPECT_EQ(taken.byte, 's');
    EXPECT_EQ(taken.performed, 0);
    EXPECT_EQ(taken.completed, 1);
    EXPECT_EQ(refused.byte, 'r');
    EXPECT_EQ(refused.performed, 1);
    EXPECT_EQ(refused.completed, 1);
  });
}

TEST_F(Guest, RunsBlockingJobsItselfWhenNoThreadStarts) {
  InChild([] {
    const NoNewThreads shortage;
    int runs = 0;
    for (int i = 0; i < 200; ++i) RunBlocking([&] { ++runs; });
    EXPECT_EQ(runs, 200);
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
    EXPECT_EQ(sigismember(&blocked, SIGTERM), 0);
  });
}

TEST_F(Guest, SaysToTryAgainWhenNoThreadStarts) {
  InChild([&] {
    setenv("KVRAID_NO_IO_URING", "1", 1);
    {
      const NoNewThreads shortage;
      EXPECT_TRUE(MakeDevice(path_, &device_).IsTryAgain());
    }
    ASSERT_OK(MakeDevice(path_, &device_));
  });
  InChild([&] {
    setenv("KVRAID_NO_IO_URING", "1", 1);
    {
      const NoNewThreads shortage;
      const Status status = OpenDevice(path_, &device_);
      EXPECT_TRUE(status.IsTryAgain()) << status.ToString();
      EXPECT_TRUE(FailsWith(status, path_ + ": cannot start a thread"));
    }
    ASSERT_OK(OpenDevice(path_, &device_));
    const NoNewThreads shortage;
    ExpectWorkingDevice();
  });
}

TEST_F(Guest, DrivesNvmeWhenNoThreadStarts) {
  InChild([&] {
    const NoNewThreads shortage;
    PowerSupply power;
    SimulatedNvmeDrive drive(power, {.io_uring = false});
    ASSERT_OK(drive.Open(&device_));
    EXPECT_EQ(device_->usage().bytes, 0U);
    ExpectWorkingDevice();
  });
}

TEST_F(Guest, FreesAbandonedBatchesLaterWhenNoThreadStarts) {
  InChild([&] {
    {
      const NoNewThreads shortage;
      AbandonedBatch first;
      AbandonedBatch second;
      EXPECT_FALSE(first.freed());
      first.End();
      EXPECT_OK(Batch().Run());
      EXPECT_TRUE(first.freed());
      EXPECT_FALSE(second.freed());
      second.End();
      EXPECT_TRUE(OpenDevice(path_, &device_).IsPathNotFound());
      EXPECT_TRUE(second.freed());
    }
    AbandonedBatch().EndAndAwaitFreeing();
  });
}

// A sanitizer's own run-time library may not survive a fork among threads, or a
// limit on address space.
#if defined(__SANITIZE_THREAD__) || defined(__SANITIZE_ADDRESS__)
#define KVRAID_UNSANITIZED(name) DISABLED_##name
#else
#define KVRAID_UNSANITIZED(name) name
#endif

TEST_F(Guest, KVRAID_UNSANITIZED(OpensOrSaysToTryAgainInAnyAddressSpace)) {
  InChild([&] { ASSERT_OK(MakeDevice(path_, &device_)); });
  for (const bool io_uring : {true, false}) {
    InChild([&] {
      if (!io_uring) setenv("KVRAID_NO_IO_URING", "1", 1);
      rlimit limit{};
      ASSERT_EQ(getrlimit(RLIMIT_AS, &limit), 0);
      limit.rlim_cur =
          std::stoull(ReadFile("/proc/self/statm")) * getpagesize();
      Status status;
      do {
        limit.rlim_cur += 256 << 10;
        ASSERT_EQ(setrlimit(RLIMIT_AS, &limit), 0);
        status = OpenDevice(path_, &device_);
      } while (status.IsTryAgain());
      EXPECT_OK(status);
    });
  }
}

TEST_F(Guest, KVRAID_UNSANITIZED(AChildReapsItsOwnBatches)) {
  AbandonedBatch parents;
  InChild([] { AbandonedBatch().EndAndAwaitFreeing(); });
  parents.EndAndAwaitFreeing();
}

TEST_F(Guest, KVRAID_UNSANITIZED(AChildOpensDevicesWhateverLocksWereHeld)) {
  ASSERT_OK(MakeDevice(path_, &device_));
  device_.reset();
  Buffer inherited(Buffer::kAlignment);
  const std::jthread busy([](const std::stop_token& stop) {
    while (!stop.stop_requested()) Buffer(Buffer::kAlignment).Part(0);
  });
  for (int i = 0; i < 100; ++i) {
    ASSERT_NO_FATAL_FAILURE(InChild([&] {
      inherited = {};
      ASSERT_OK(OpenDevice(path_, &device_));
      EXPECT_OK(Store(device_, "k", "v"));
    }));
  }
}

// A loop device over a new file, if this process may make such a one.
class LoopDevice {
 public:
  LoopDevice(const std::string& file, int sector_size) {
    WriteFile(file, "");
    std::filesystem::resize_file(file, kMinDeviceSize);
    const Outcome made =
        RunProgram({"env", "losetup", "--find", "--show", "--sector-size",
                    std::to_string(sector_size), file});
    if (made.exit_code == 0 && made.output.starts_with("/dev/loop")) {
      path_ = made.output.substr(0, made.output.find('\n'));
    }
  }
  LoopDevice(const LoopDevice&) = delete;
  LoopDevice& operator=(const LoopDevice&) = delete;
  ~LoopDevice() {
    if (!path_.empty()) RunProgram({"losetup", "--detach", path_});
  }

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

TEST_F(Guest, TakesADriveWithSectorsOf4KiB) {
  const LoopDevice drive(path_, 4096);
  if (drive.path().empty()) GTEST_SKIP() << "cannot make such a loop device";
  ASSERT_OK(MakeDevice(drive.path(), &device_));
  ExpectWorkingDevice();
  device_.reset();
}

TEST_F(Guest, RefusesADriveWithLargerSectors) {
  const LoopDevice drive(path_, 8192);
  if (drive.path().empty()) GTEST_SKIP() << "cannot make such a loop device";
  const std::string refusal = drive.path() + ": its logical sectors have 8192";
  EXPECT_TRUE(
      FailsWith(MakeDevice(drive.path(), &device_, /*force=*/true), refusal));
  EXPECT_TRUE(FailsWith(OpenDevice(drive.path(), &device_), refusal));
  EXPECT_EQ(ReadFile(path_).find_first_not_of('\0'), std::string::npos);
  device_.reset();
}

TEST_F(Guest, NeverTakesAFileUnderALoopDeviceForWantOfDescriptors) {
  const LoopDevice drive(path_, 512);
  if (drive.path().empty()) GTEST_SKIP() << "cannot make a loop device";
  InChild([&] {
    rlimit limit{};
    ASSERT_EQ(getrlimit(RLIMIT_NOFILE, &limit), 0);
    limit.rlim_cur = FileDescriptor(open(path_.c_str(), O_RDONLY)).get();
    Status status;
    do {
      ASSERT_EQ(setrlimit(RLIMIT_NOFILE, &limit), 0);
      ++limit.rlim_cur;
      status = MakeDevice(path_, &device_, /*force=*/true);
    } while (status.IsTryAgain());
    EXPECT_TRUE(FailsWith(status, "in use, through " + drive.path()));
  });
}

}  // namespace
}  // namespace kvraid::testing
