// Keeps the library's threads safe across fork() and exit(), which the
// application may call at any moment.

#ifndef KVRAID_DEVICES_BASE_PROCESS_LIFE_H_
#define KVRAID_DEVICES_BASE_PROCESS_LIFE_H_

#include <cstdint>
#include <functional>

#include "devices/base/status.h"

namespace kvraid {

// Remembers the process that constructed it. A forked child has none of its
// parent's threads, and a mutex that one of them held stays locked for good. So
// an object that the child inherits must check this before it takes a mutex,
// and must never be destroyed there.
class OwningProcess {
 public:
  OwningProcess();

  // Whether the caller is a forked child of the owning process.
  bool in_child() const;
  // Returns OK in the owning process, and an error that explains in a forked
  // child.
  Status Check() const;

 private:
  const uint64_t forks_;
};

// Held by one of our threads while it may run the application's code, such as a
// comparator or a logger. exit() waits up to 10 seconds for every holder before
// it destroys the application's static objects. The thread must check
// IsAllowed() once it holds this.
class BackgroundWork {
 public:
  // Held by a caller that waits for background work, to allow that work even
  // during exit(). An exit handler may still write to a database, which shows
  // that the application's code for that database can still be run.
  class AllowDuringExit {
   public:
    AllowDuringExit();
    AllowDuringExit(const AllowDuringExit&) = delete;
    AllowDuringExit& operator=(const AllowDuringExit&) = delete;
    ~AllowDuringExit();
  };

  BackgroundWork();
  BackgroundWork(const BackgroundWork&) = delete;
  BackgroundWork& operator=(const BackgroundWork&) = delete;
  ~BackgroundWork();

  // Returns false once the process is exiting, unless an AllowDuringExit is
  // held. Long work should check it now and then.
  static bool IsAllowed();
  // Makes exit() wait for background work before it destroys any static object
  // that exists by now. exit() runs handlers and destructors in the reverse
  // order of their registration, so call this again when there may be new
  // objects.
  static void PrecedeStatics();
  // Disallows background work and waits for it, as exit() would. It is for a
  // program of ours that is about to end.
  static void End();
};

// Runs `work` on another thread for an exit handler, and waits up to 10
// seconds. The wait is limited because exit() may have been called from a
// signal handler, with a mutex held that `work` needs. If no thread can be
// started, `work` is not run.
void RunAtExit(std::function<void()> work);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_PROCESS_LIFE_H_
