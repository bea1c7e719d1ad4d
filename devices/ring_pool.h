// The process's io_uring instances. Each has one user at a time.

#ifndef KVRAID_DEVICES_RING_POOL_H_
#define KVRAID_DEVICES_RING_POOL_H_

#include <string>

struct io_uring;

namespace kvraid {

// Requests that a ring holds at once.
inline constexpr unsigned kRingDepth = 128;

// An idle ring, or null if the kernel refuses one or all are taken.
io_uring* BorrowRing();
// `ring` has nothing in flight.
void ReturnRing(io_uring* ring);

// No ring is lent from now on, and WhyNoIoUring() gives `reason`. The rings
// stay open: their descriptors may have been closed and reused behind our back.
void GiveUpRings(std::string reason);

// Whether there are rings, and they have the 128-byte submissions and 32-byte
// completions that NVMe passthrough needs.
bool RingsAreWide();

// Why io_uring is not in use, or empty if it is. Setting the environment
// variable KVRAID_NO_IO_URING turns it off.
std::string WhyNoIoUring();

}  // namespace kvraid

#endif  // KVRAID_DEVICES_RING_POOL_H_
