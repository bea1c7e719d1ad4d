#include "devices/base/process_life.h"

#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <thread>

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

// Exits beside a thread that keeps starting work. The status is 1 if that work
// was allowed after a static object had been destroyed.
[[noreturn]] void ExitBesideWork() {
  static std::atomic<bool> destroyed = false;
  static std::atomic<int> rounds = 0;
  std::atexit([] {
    destroyed = true;
    for (const int seen = rounds; rounds < seen + 2;) std::this_thread::yield();
    _exit(0);
  });
  std::thread([] {
    for (;; ++rounds) {
      BackgroundWork::PrecedeStatics();
      const BackgroundWork work;
      if (BackgroundWork::IsAllowed() && destroyed) _exit(1);
    }
  }).detach();
  while (rounds < 10) std::this_thread::yield();
  std::exit(0);
}

TEST(BackgroundWork, NeverOutlivesStaticsWhileItsExitHandlerIsRenewed) {
  for (int trial = 0; trial < 100; ++trial) {
    const pid_t child = fork();
    if (child == 0) ExitBesideWork();
    int outcome = -1;
    ASSERT_EQ(waitpid(child, &outcome, 0), child);
    ASSERT_EQ(outcome, 0) << "trial " << trial;
  }
}

}  // namespace
}  // namespace kvraid::testing
