#ifndef KVRAID_DEVICES_BASE_THREAD_H_
#define KVRAID_DEVICES_BASE_THREAD_H_

#include <functional>
#include <thread>

namespace kvraid {

// Starts a thread that takes none of the application's signals. `name` has at
// most 15 characters and static storage. Throws std::system_error if the host
// has no thread to give.
std::thread StartThread(const char* name, std::function<void()> body);

// For a thread that works in bulk. It keeps its share of the processors, but
// when it wakes it no longer takes one from a thread that is running.
void YieldToApplication();

// Starts such a thread, detached. False if it cannot.
bool TryStartDetachedThread(const char* name, std::function<void()> body);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_THREAD_H_
