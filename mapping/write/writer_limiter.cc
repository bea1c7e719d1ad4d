#include "mapping/write/writer_limiter.h"

#include <sched.h>

#include <algorithm>
#include <thread>

namespace kvraid {
namespace {

// The next writer in line polls at this interval, and is due after
// kLooksUntilDue polls.
constexpr std::chrono::microseconds kLookInterval{100};
constexpr int kLooksUntilDue = 2;
// A writer that is due spins, but sleeps again after this many yields, since
// the writer that is inside may be stalled.
constexpr int kYieldsPerLook = 20;

// A thread that pauses for longer between writes is doing something else too.
constexpr std::chrono::microseconds kLongestPause{5};
// This many writes without a pause make a thread a bulk writer. A pause only
// halves its streak, so one pause does not undo a long run.
constexpr int kBulkStreak = 32;

thread_local Deadline last_write_end;
thread_local int streak = 0;

bool WritesInBulk() {
  const bool paused = Clock::now() - last_write_end > kLongestPause;
  streak = paused ? streak / 2 : std::min(streak + 1, 4 * kBulkStreak);
  return streak >= kBulkStreak;
}

int UsableCores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores)
                                                         : CPU_SETSIZE;
}

}  // namespace

WriterLimiter::WriterLimiter() : cores_(UsableCores()) {}

WriterLimiter::Scope::Scope(WriterLimiter& limiter)
    : limiter_(limiter),
      crowded_(++limiter.writers_ > limiter.cores_),
      queued_(crowded_ && WritesInBulk()) {
  if (queued_) limiter_.Enter();
}

WriterLimiter::Scope::~Scope() {
  if (queued_) limiter_.occupied_.store(false, std::memory_order_release);
  if (crowded_) last_write_end = Clock::now();
  --limiter_.writers_;
}

void WriterLimiter::Enter() {
  if (!next_is_due_ && !occupied_.exchange(true)) return;
  MutexLock lock(line_);
  for (int looks = 0, yields = 0; occupied_.exchange(true);) {
    if (looks >= kLooksUntilDue) next_is_due_ = true;
    if (looks >= kLooksUntilDue && ++yields % kYieldsPerLook != 0) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(kLookInterval);
      ++looks;
    }
  }
  next_is_due_ = false;
}

}  // namespace kvraid
