// Ways to put the device layer on a host that is in trouble.

#ifndef KVRAID_TESTS_DEVICES_HOST_H_
#define KVRAID_TESTS_DEVICES_HOST_H_

#include <pthread.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <functional>

#include "devices/open_device.h"
#include "tests/support/testing.h"

namespace kvraid::testing {

// Runs `body` in a forked child, and fails if that fails, aborts or hangs.
inline void InChild(const std::function<void()>& body) {
  constexpr unsigned kSecondsToHang = 60;
  std::fflush(nullptr);
  const pid_t child = fork();
  ASSERT_GE(child, 0);
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    alarm(kSecondsToHang);
    [&]() noexcept { body(); }();
    std::fflush(nullptr);
    _exit(::testing::Test::HasFailure() ? 1 : 0);
  }
  int outcome = 0;
  ASSERT_EQ(waitpid(child, &outcome, 0), child);
  ASSERT_FALSE(WIFSIGNALED(outcome)) << "signal " << WTERMSIG(outcome);
  ASSERT_EQ(WEXITSTATUS(outcome), 0);
}

// While it lives no thread can start, for want of room for its stack.
class NoNewThreads {
 public:
  NoNewThreads() {
    pthread_attr_t vast;
    pthread_attr_init(&vast);
    EXPECT_EQ(pthread_attr_setstacksize(&vast, size_t{1} << 60), 0);
    EXPECT_EQ(pthread_getattr_default_np(&usual_), 0);
    EXPECT_EQ(pthread_setattr_default_np(&vast), 0);
  }
  NoNewThreads(const NoNewThreads&) = delete;
  NoNewThreads& operator=(const NoNewThreads&) = delete;
  ~NoNewThreads() { pthread_setattr_default_np(&usual_); }

 private:
  pthread_attr_t usual_{};
};

// Formats `path`, which is made if it is absent, and opens it.
inline Status MakeDevice(const std::string& path,
                         std::shared_ptr<Device>* device, bool force = false) {
  std::unique_ptr<NewDevice> prepared;
  KVRAID_RETURN_IF_ERROR(PrepareDevice(
      path, {.file_size = kMinDeviceSize, .force = force}, &prepared));
  KVRAID_RETURN_IF_ERROR(prepared->Format(device));
  prepared->Keep();
  return Status::OK();
}

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_DEVICES_HOST_H_
