// The time of day, for what is stored or shown. Waits use Clock (mutex.h),
// which never steps.

#ifndef KVRAID_DEVICES_BASE_UNIX_TIME_H_
#define KVRAID_DEVICES_BASE_UNIX_TIME_H_

#include <cstdint>
#include <ctime>

namespace kvraid {

// Returns the seconds since 1970.
inline uint64_t UnixTime() { return std::time(nullptr); }

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_UNIX_TIME_H_
