// The process's pool of io_uring instances. A ring is lent to one user at a
// time, and a caller that gets none must do without. The functions are
// thread-safe.

#ifndef KVRAID_DEVICES_RING_POOL_H_
#define KVRAID_DEVICES_RING_POOL_H_

#include <string>

struct io_uring;

namespace kvraid {

// The most requests that a ring holds at once.
inline constexpr unsigned kRingDepth = 128;

// Returns an idle ring, or null if the kernel refuses one or all are taken.
io_uring* BorrowRing();
// Gives back a borrowed ring, which must have nothing in flight.
void ReturnRing(io_uring* ring);

// Stops lending rings for good, and makes WhyNoIoUring() return `reason`. The
// rings stay open: their descriptors may have been closed and reused behind our
// back.
void GiveUpRings(std::string reason);

// Whether there are rings, and they have the 128-byte submissions and 32-byte
// completions that NVMe passthrough needs.
bool RingsAreWide();

// Returns why io_uring is not in use, or empty if it is. Setting the
// environment variable KVRAID_NO_IO_URING turns it off.
std::string WhyNoIoUring();

}  // namespace kvraid

#endif  // KVRAID_DEVICES_RING_POOL_H_
