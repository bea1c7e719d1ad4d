#ifndef KVRAID_DEVICES_BASE_THREAD_H_
#define KVRAID_DEVICES_BASE_THREAD_H_

#include <functional>
#include <thread>

namespace kvraid {

// Starts a thread that takes none of the application's signals. `name` has at
// most 15 characters and static storage.
std::thread StartThread(const char* name, std::function<void()> body);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_THREAD_H_
