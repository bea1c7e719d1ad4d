#ifndef KVRAID_DEVICES_BLOCKING_POOL_H_
#define KVRAID_DEVICES_BLOCKING_POOL_H_

#include <functional>

namespace kvraid {

// Runs `job`, which may block in the kernel, on one of a bounded number of
// shared threads. They start on demand and end when idle. Returns false, and
// drops the job, if there is none and none can be started.
bool TryRunBlocking(std::function<void()> job);

// The same, but for want of a thread the caller runs the job.
void RunBlocking(const std::function<void()>& job);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCKING_POOL_H_
