// Tells the members' drives what is free, so that their own cleaning need not
// copy it. It is only advice, and a failure is no error.

#ifndef KVRAID_KVRAID_MEMBERS_DISCARD_H_
#define KVRAID_KVRAID_MEMBERS_DISCARD_H_

#include <chrono>

#include "kvraid/members/membership.h"

namespace kvraid {

// Whether the option `discard` applies to the device.
bool WantsDiscards(const Device& device, const ArrayOptions& options);

// Discards what has been deleted, or with `everything` all that is free. What
// is left after `limit` stays to be discarded later, while the devices are
// open.
void DiscardFreeSpace(
    const Membership& membership, bool everything,
    std::chrono::milliseconds limit = std::chrono::seconds(30));

// For devices that have just joined, which may be full of what they held
// before. After a few seconds it leaves the rest to the background.
inline void DiscardNewDevices(const Membership& membership) {
  DiscardFreeSpace(membership, /*everything=*/true, std::chrono::seconds(5));
}

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_DISCARD_H_
