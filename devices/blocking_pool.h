#ifndef KVRAID_DEVICES_BLOCKING_POOL_H_
#define KVRAID_DEVICES_BLOCKING_POOL_H_

#include <functional>

namespace kvraid {

// Runs `job`, which may block in the kernel, on one of a bounded number of
// shared threads. They start on demand and end when idle.
void RunBlocking(std::function<void()> job);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCKING_POOL_H_
