// The callback by which long work reports its progress, and can be cancelled.

#ifndef KVRAID_DEVICES_BASE_PROGRESS_H_
#define KVRAID_DEVICES_BASE_PROGRESS_H_

#include <cstdint>
#include <functional>

#include "devices/base/status.h"

namespace kvraid {

// Is told how many bytes of the work are done, by one thread at a time.
// Returning false stops the work, which then ends with Stopped().
using Progress = std::function<bool(uint64_t done, uint64_t total)>;

inline Status Stopped() { return Status::Aborted("stopped before the end"); }

inline bool IgnoreProgress(uint64_t /*done*/, uint64_t /*total*/) {
  return true;
}

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_PROGRESS_H_
