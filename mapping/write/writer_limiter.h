// Lets bulk writers through one at a time while writers outnumber the cores. It
// is only for speed, and callers cannot rely on it for mutual exclusion.
//
// A write takes less time than a thread takes to sleep and wake, so writers
// that queue on ordinary locks spend most of their time doing that. Here a
// writer that leaves wakes nobody: one thread keeps writing for a fraction of a
// millisecond, while the next in line polls. Threads that do other work between
// writes would leave the limiter idle, and so go straight through.

#ifndef KVRAID_MAPPING_WRITE_WRITER_LIMITER_H_
#define KVRAID_MAPPING_WRITE_WRITER_LIMITER_H_

#include <atomic>

#include "devices/base/mutex.h"

namespace kvraid {

// Thread-safe.
class WriterLimiter {
 public:
  // Hold one during a write. Its constructor may wait.
  class Scope {
   public:
    explicit Scope(WriterLimiter& limiter);
    Scope(const Scope&) = delete;
    Scope& operator=(const Scope&) = delete;
    ~Scope();

   private:
    WriterLimiter& limiter_;
    const bool crowded_;  // Writers outnumbered the cores.
    const bool queued_;   // This writer went through Enter().
  };

  WriterLimiter();

 private:
  // Waits until this thread has set `occupied_`.
  void Enter();

  const int cores_;
  std::atomic<int> writers_ = 0;  // The number of scopes that exist.
  std::atomic<bool> occupied_ = false;
  // Set once the next in line has waited long enough. Others then queue behind
  // it.
  std::atomic<bool> next_is_due_ = false;
  Mutex line_;  // Held by the writer that is next in line.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_WRITER_LIMITER_H_
