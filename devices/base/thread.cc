#include "devices/base/thread.h"

#include <pthread.h>
#include <sched.h>

#include <csignal>
#include <new>
#include <system_error>
#include <utility>

namespace kvraid {
namespace {

// Blocks every signal but faults in the calling thread, until it is destroyed.
// A thread that is started meanwhile inherits that mask.
class BlockedSignals {
 public:
  BlockedSignals() {
    sigset_t blocked;
    sigfillset(&blocked);
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) {
      sigdelset(&blocked, fault);
    }
    pthread_sigmask(SIG_BLOCK, &blocked, &previous_);
  }
  BlockedSignals(const BlockedSignals&) = delete;
  BlockedSignals& operator=(const BlockedSignals&) = delete;
  ~BlockedSignals() { pthread_sigmask(SIG_SETMASK, &previous_, nullptr); }

 private:
  sigset_t previous_{};
};

}  // namespace

std::thread StartThread(const char* name, std::function<void()> body) {
  const BlockedSignals inherited;
  try {
    return std::thread([name, body = std::move(body)] {
      pthread_setname_np(pthread_self(), name);
      body();
    });
  } catch (const std::system_error& error) {
    throw std::system_error(error.code(), "cannot start a thread");
  }
}

PeriodicThread::PeriodicThread(const char* name,
                               std::chrono::milliseconds interval,
                               std::function<void()> tick) {
  thread_ = StartThread(name, [this, interval, tick = std::move(tick)] {
    for (bool last = false; !last; tick()) {
      MutexLock lock(mutex_);
      if (!stopping_) stopped_.Wait(mutex_, Clock::now() + interval);
      last = stopping_;
    }
  });
}

PeriodicThread::~PeriodicThread() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    stopped_.Signal();
  }
  thread_.join();
}

void YieldToApplication() {
  const sched_param none{};
  // Any other policy was the application's choice, and is kept.
  if (sched_getscheduler(0) == SCHED_OTHER)
    sched_setscheduler(0, SCHED_BATCH, &none);
}

bool TryStartDetachedThread(const char* name, std::function<void()> body) {
  try {
    StartThread(name, std::move(body)).detach();
    return true;
  } catch (const std::system_error&) {
    return false;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

}  // namespace kvraid
