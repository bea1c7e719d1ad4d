#ifndef KVRAID_MAPPING_WRITE_WRITER_LIMITER_H_
#define KVRAID_MAPPING_WRITE_WRITER_LIMITER_H_

#include <atomic>

#include "devices/base/mutex.h"

namespace kvraid {

// Lets bulk writers through one at a time while they outnumber the cores. A
// write takes less time than a thread takes to sleep and wake, so writers that
// queue on ordinary locks spend most of their time doing that. Here leaving
// wakes nobody: one thread keeps writing for a fraction of a millisecond, while
// the next in line looks in now and then. Threads that do other work between
// writes would leave it idle, and so go straight through. It is only for speed,
// and excludes nothing.
class WriterLimiter {
 public:
  class Scope {
   public:
    explicit Scope(WriterLimiter& limiter);
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    ~Scope();

   private:
    WriterLimiter& limiter_;
    const bool crowded_;
    const bool queued_;
  };

  WriterLimiter();

 private:
  void Enter();

  const int cores_;
  std::atomic<int> writers_ = 0;
  std::atomic<bool> occupied_ = false;
  std::atomic<bool> next_is_due_ = false;
  Mutex line_;  // Held by the next in line.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_WRITER_LIMITER_H_
