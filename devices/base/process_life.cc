#include "devices/base/process_life.h"

#include <cxxabi.h>
#include <pthread.h>

#include <atomic>
#include <cstdlib>
#include <future>
#include <thread>

#include "devices/base/mutex.h"
#include "devices/base/thread.h"

namespace kvraid {
namespace {

constexpr std::chrono::seconds kExitTimeout{10};

std::atomic<uint64_t> forks = 0;
std::atomic<bool> exiting = false;
std::atomic<int> working = 0;
thread_local int working_here = 0;
std::atomic<int> exit_allowances = 0;
std::atomic<uint64_t> renewals = 0;
std::atomic<bool> renewing = false;
thread_local bool renewing_here = false;

[[gnu::constructor]] void WatchForks() {
  pthread_atfork(nullptr, nullptr, [] {
    ++forks;
    working = working_here;
    exit_allowances = 0;
    renewing = false;
  });
}

void AwaitBackgroundWork() {
  const Deadline give_up = Clock::now() + kExitTimeout;
  while (working > working_here && Clock::now() < give_up) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void BeginExit(void* /*unused*/) {
  // Of the many handlers, only the first to run waits.
  if (!renewing_here && !exiting.exchange(true)) AwaitBackgroundWork();
}

}  // namespace

OwningProcess::OwningProcess() : forks_(forks) {}

bool OwningProcess::in_child() const {
  return forks_ != forks.load(std::memory_order_relaxed);
}

Status OwningProcess::Check() const {
  if (!in_child()) return Status::OK();
  return Status::IOError(
      "KVRAID: this was opened before fork(), and only the parent process can "
      "use it",
      "open the database after forking");
}

BackgroundWork::BackgroundWork() {
  ++working;
  ++working_here;
}

BackgroundWork::~BackgroundWork() {
  --working_here;
  --working;
}

BackgroundWork::AllowDuringExit::AllowDuringExit() { ++exit_allowances; }

BackgroundWork::AllowDuringExit::~AllowDuringExit() {
  if (--exit_allowances == 0 && exiting) AwaitBackgroundWork();
}

bool BackgroundWork::IsAllowed() { return !exiting || exit_allowances > 0; }

void BackgroundWork::PrecedeStatics() {
  if (exiting) return;
  // Each handler takes memory for good, so only the first calls add one.
  constexpr uint64_t kMostHandlers = 4096;
  if (renewals++ < kMostHandlers) {
    std::atexit([] { BeginExit(nullptr); });
    return;
  }
  // Later calls replace one handler that has a handle of its own.
  // __cxa_finalize() takes it off the list by running it, which `renewing_here`
  // makes harmless. An exit() that comes before it is registered again finds
  // only the earlier handlers.
  while (renewing.exchange(true)) std::this_thread::yield();
  void* const handle = &renewing;
  renewing_here = true;
  abi::__cxa_finalize(handle);
  renewing_here = false;
  abi::__cxa_atexit(BeginExit, nullptr, handle);
  renewing = false;
}

void BackgroundWork::End() { BeginExit(nullptr); }

void RunAtExit(std::function<void()> work) {
  const auto task =
      std::make_shared<std::packaged_task<void()>>(std::move(work));
  const std::future<void> done = task->get_future();
  if (TryStartDetachedThread("kvraid-exit", [task] { (*task)(); }))
    done.wait_for(kExitTimeout);
}

}  // namespace kvraid
