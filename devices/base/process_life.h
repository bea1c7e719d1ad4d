// How the library's threads meet fork() and exit(), which can come at any
// moment.

#ifndef KVRAID_DEVICES_BASE_PROCESS_LIFE_H_
#define KVRAID_DEVICES_BASE_PROCESS_LIFE_H_

#include <cstdint>
#include <functional>

#include "devices/base/status.h"

namespace kvraid {

// Remembers the process that made it. A forked child has none of its parent's
// threads, and finds any of their mutexes locked for good. So what it inherits
// must check this before it takes one, and must never be destroyed.
class OwningProcess {
 public:
  OwningProcess();

  // Whether the caller is a forked child of that process.
  bool in_child() const;
  // An error that gives the reason, in a forked child.
  Status Check() const;

 private:
  const uint64_t forks_;
};

// Held by one of our threads while it may run the application's code, such as a
// comparator or a logger. exit() waits for those that are held before it
// destroys the application's static objects, and no more are allowed.
class BackgroundWork {
 public:
  // Held by a caller that waits for such work. An exit handler may still write
  // to a database, which shows that its code is still there to be run.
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

  // False once the process is exiting, unless invited. Long work should ask now
  // and then.
  static bool IsAllowed();
  // exit() undoes things in reverse order. This puts the wait before the
  // destruction of every static object that exists by now.
  static void PrecedeStatics();
  // Does that waiting now, for a program of ours that is about to end.
  static void End();
};

// Runs `work` for an exit handler. It is given up after a while, because exit()
// may have been called from a signal handler, with a mutex held that it needs.
void RunAtExit(std::function<void()> work);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_PROCESS_LIFE_H_
