// The process's shared threads for calls that may block in the kernel. Running
// such a call here lets its caller give up at a deadline. The threads are
// bounded in number, start on demand and end when idle.

#ifndef KVRAID_DEVICES_BLOCKING_POOL_H_
#define KVRAID_DEVICES_BLOCKING_POOL_H_

#include <functional>

namespace kvraid {

// Queues `job` for a shared thread. Returns false, and drops the job, if there
// is no such thread and none can be started.
bool TryRunBlocking(std::function<void()> job);

// Like TryRunBlocking(), but if there is no thread it runs `job` on the
// caller's.
void RunBlocking(const std::function<void()>& job);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCKING_POOL_H_
